"""Figures, methods text and self-contained HTML."""
