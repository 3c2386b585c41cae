"""Figures, and the views of anatomy that they are painted on."""
