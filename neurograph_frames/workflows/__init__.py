"""Nipype workflow factories, and what runs them."""

from .analysis import init_analysis_wf

__all__ = ["init_analysis_wf"]
