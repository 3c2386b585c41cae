"""The table of people: its ids and columns, and whose each file is."""
