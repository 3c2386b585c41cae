"""The steps from inputs to a result, as plain functions. Every way in runs these."""
