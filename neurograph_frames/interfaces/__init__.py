"""Nipype interfaces, one for each stage, for use in any workflow."""

from .analysis import (
    BuildGraph,
    ComputeLaterality,
    ComputeSubbands,
    DesignFrame,
    EstimateEnergy,
    LockToEvents,
    ReadSignals,
)
from .deviations import Deviations
from .group import GroupAnalysis
from .results import CollectResults, PublishResults, WriteReport

__all__ = [
    "BuildGraph",
    "CollectResults",
    "ComputeLaterality",
    "ComputeSubbands",
    "DesignFrame",
    "Deviations",
    "EstimateEnergy",
    "GroupAnalysis",
    "LockToEvents",
    "PublishResults",
    "ReadSignals",
    "WriteReport",
]
