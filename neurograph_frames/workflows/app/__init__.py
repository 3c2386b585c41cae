"""Runs the BIDS App's two levels."""

from .group_level import run_group_level
from .level import AppOptions
from .participant_level import run_participant_level

__all__ = ["AppOptions", "run_group_level", "run_participant_level"]
