"""Finds the inputs of each analysis in BIDS datasets, and describes our own dataset."""
