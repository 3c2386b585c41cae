"""Nipype workflow factories, and what runs them."""

from .app.participant_level import init_participant_wf
from .factories import init_analysis_wf, init_group_wf

__all__ = ["init_analysis_wf", "init_group_wf", "init_participant_wf"]
