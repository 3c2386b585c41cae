"""The BIDS App's two levels, as workflows."""
