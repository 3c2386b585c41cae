"""File formats and names: the one place that reads and writes."""
