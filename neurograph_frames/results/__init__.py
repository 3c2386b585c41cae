"""A result: its record, tables and images, and their way into an output folder."""
