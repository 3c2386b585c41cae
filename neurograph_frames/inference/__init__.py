"""Permutation tests of a measured cohort: of its measures, its foci and its scales."""
