"""Laterality, event-locked energy and group tests."""
