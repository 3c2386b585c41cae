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
from .cohort import GroupAnalysis
from .compare import Compare
from .deviations import Deviations
from .results import CollectResults, PublishResults, WriteReport

__all__ = [
    "BuildGraph",
    "CollectResults",
    "Compare",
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
