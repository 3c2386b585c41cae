"""A cohort whose inputs all lie on one graph, from reading them to its results."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import InputError, held_warnings, warn
from ..graphs.graph import Graph
from ..resources import serial_blas
from ..settings import Settings
from ..signals.inputs import Input, read_inputs
from ..signals.signals import Signals
from ..spectral.frame import Frame
from ..stats.bands import frame_for
from ..stats.ensemble import ensemble_energy
from ..stats.sides import compared_graph
from .cohort import level_table
from .facts import CohortFacts
from .inference import Study, analyse_cohort
from .model import Contrast, Model, make_contrasts
from .outputs import CohortResult
from .participants import Participants
from .regions import read_regions
from .summaries import summarize


def checked_contrasts(graph: Graph, participants: Participants, model: Model) -> list[Contrast]:
    """The model's contrasts, unless something would stop the analysis. This is quick."""
    if compared_graph(graph) is None:
        remedy = (
            "Its mask or mesh is one-sided: build it from both sides, or check --midline."
            if graph.sides.any()
            else "Give its vertices sides with `ngf graph matrix --regions`."
        )
        raise InputError(f"The graph has no left and right to compare. {remedy}")
    return make_contrasts(model, participants.traits, level_table(participants.cells), strict=True)


def analyse_files(
    graph: Graph,
    participants: Participants,
    model: Model,
    settings: Settings,
    frame: Frame | None = None,
    region_files: Sequence[Any] = (),
    folder: Path | None = None,
) -> CohortResult:
    """Scratch files go in ``folder``. The result holds every warning; none is raised."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch, serial_blas():
        with held_warnings() as messages:
            contrasts = checked_contrasts(graph, participants, model)
            regions = read_regions(graph, region_files, settings.ignore_space)
            # In a fixed order, so that not even rounding depends on who is listed first.
            cells, given = zip(
                *sorted(zip(participants.cells, participants.inputs, strict=True), key=_place),
                strict=True,
            )
            inputs = list(_reporting_stacks(read_inputs(graph, given, settings, Path(scratch))))
            runs = Counter(person for person, _ in cells)
            energy = ensemble_energy(inputs, settings, frame, [1 / runs[p] for p, _ in cells])
            study = Study(
                graph=graph,
                frame=frame or frame_for(graph, energy, settings),
                energy=energy,
                cells=cells,
                canvases=[signals.placement.canvas for signals in inputs],
                traits=participants.traits,
                model=model,
                contrasts=contrasts,
                settings=settings,
                facts=CohortFacts(
                    sources=[name for item in given for name in item.source.citations],
                    designed_here=frame is None,
                ),
            )
        summaries = summarize(inputs, study.frame, settings, regions)
        result = analyse_cohort(study, summaries, Path(scratch))
    said = [*graph.details.get("warnings", []), *participants.warnings, *messages, *result.warnings]
    return replace(result, warnings=list(dict.fromkeys(said)))


def _place(pair: tuple[tuple[str, str], Input]) -> tuple[str, ...]:
    return *pair[0], pair[1].source.stem


def _reporting_stacks(inputs: Iterator[Signals]) -> Iterator[Signals]:
    for signals in inputs:
        if signals.details["signal_type"] == "maps" and len(signals.rows) > 1:
            warn(
                f"{signals.source.stem} holds {len(signals.rows)} maps, which were averaged as one"
                " person's repeats. If they are several people or contrasts, split the file."
            )
        yield signals
