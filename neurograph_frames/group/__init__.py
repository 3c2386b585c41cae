"""The group level: participants, measures, model and results. It knows nothing of BIDS."""
