"""File formats and names."""
