"""A planned cohort as a workflow, in which each chunk is read and measured by nodes of its own."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import accumulate

from nipype.pipeline.engine import Node, Workflow

from ..cohort.chunks import pilot_of, shares_of
from ..interfaces.cohort_steps import (
    CountMoments,
    DesignCohort,
    FitCohort,
    MeasureChunk,
    ReadChunk,
)
from ..io.links import short_digest
from ..pipelines.planning import CohortPlan
from ..signals.source import Source
from .factories import identity, memory_estimate, merge, share

_FITTING_GB = 4.0


@dataclass(frozen=True)
class ChunkFiles:
    """Some people's inputs: a share of a large cohort, or one analysis of the BIDS App."""

    name: str
    graph_file: str
    sources: Sequence[Source]
    moments_file: str | None = None
    """Their energy, if it was measured earlier."""


def init_cohort_wf(
    plan: CohortPlan,
    chunks: Sequence[ChunkFiles],
    frame_file: str | None,
    regions: Sequence[str],
    name: str = "cohort_wf",
) -> Workflow:
    """Connect the steps. ``outputnode`` gives ``out_files`` and ``record_file``."""
    workflow, settings = Workflow(name), asdict(plan.settings)
    *starts, _ = accumulate((len(chunk.sources) for chunk in chunks), initial=0)
    given_frame = {"frame_file": frame_file} if frame_file else {}
    stored_moments = [chunk.moments_file for chunk in chunks if chunk.moments_file]
    shares = [] if stored_moments else shares_of(plan.people.ids)
    planned = {"plan": plan, "plan_digest": _digest(plan), "settings": settings}

    designing = DesignCohort(starts=starts, **planned, **given_frame)
    designing.inputs.graph_files = [chunk.graph_file for chunk in chunks]
    if stored_moments:
        designing.inputs.moments_files = stored_moments
    design = Node(designing, "design", mem_gb=_FITTING_GB)
    fit = Node(FitCohort(**planned), "fit", mem_gb=_FITTING_GB)
    readers, measurers = [], []
    for chunk, start in zip(chunks, starts, strict=True):
        memory = memory_estimate([file for source in chunk.sources for file in source.files])
        common = {"graph_file": chunk.graph_file, "settings": settings}
        reading = ReadChunk(sources=[source.as_dict() for source in chunk.sources], **common)
        if shares:
            reading.inputs.trait_set(
                shares=shares[start : start + len(chunk.sources)], **given_frame
            )
        measuring = MeasureChunk(start=start, **common)
        if regions:
            measuring.inputs.regions = list(regions)
        readers.append(Node(reading, f"read_{chunk.name}", mem_gb=memory))
        measurers.append(Node(measuring, f"measure_{chunk.name}", mem_gb=memory))
        # Another model runs the design again, but mostly to the same bytes.
        measurers[-1].config = {"execution": {"hash_method": "content"}}
        share(workflow, readers[-1], ["chunk_file"], measurers[-1])
    if shares and len(chunks) > 1:
        pilot = pilot_of([source for chunk in chunks for source in chunk.sources])
        counting = CountMoments(graph_file=chunks[0].graph_file, settings=settings, **given_frame)
        counting.inputs.sources = [source.as_dict() for source in pilot]
        share(workflow, Node(counting, "count"), ["count_file"], *readers)

    merge(workflow, [(node, "chunk_file") for node in readers], design, "chunk_files")
    share(workflow, design, ["frame_file", "protocol_file"], *measurers, fit)
    share(
        workflow, design, ["graph_file", "moments_file", "final_protocol_file", "warps_table"], fit
    )
    merge(workflow, [(node, "measurements_file") for node in measurers], fit, "measurements_files")
    merge(
        workflow, [(node, "warnings") for node in (*readers, design, *measurers)], fit, "warnings"
    )
    outputs = "out_files", "record_file"
    share(workflow, fit, outputs, identity("outputnode", *outputs))
    return workflow


def _digest(plan: CohortPlan) -> str:
    """Everything else in a plan follows from these."""
    parts = plan.people.state(), asdict(plan.study.model), plan.study.repeats, asdict(plan.facts)
    return short_digest(json.dumps([*parts, plan.warnings, plan.prefix], default=str).encode())
