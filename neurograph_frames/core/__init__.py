"""The steps of an analysis and of a cohort's, as plain functions from objects to results."""
