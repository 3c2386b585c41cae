"""What must be the same for all of a cohort's chunks: the mask, the repeats and the units."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..graphs.anatomy import Anatomy, matching_vertices
from ..model.study import RepeatSets, Study
from ..progress import counted, progress
from ..settings import Settings
from ..spectral.frame import Frame
from .chunks import with_mirrors
from .comparability import check_comparable
from .inputs import CohortInputs, covered_in
from .mask import cohort_mask
from .measurements import Measurements, join_measurements
from .measuring import measure_inputs
from .normalizing import normalized
from .regions import Regions


@dataclass(frozen=True)
class Protocol:
    """How a cohort is measured."""

    anatomy: Anatomy
    mask: np.ndarray | None
    """On the anatomy; None if each input is measured on its own coverage."""
    repeats: RepeatSets
    n_mirrors: int
    is_normalized: bool

    def mask_on(self, anatomy: Anatomy) -> np.ndarray | None:
        if self.mask is None or anatomy is self.anatomy:
            return self.mask
        places = matching_vertices(anatomy, self.anatomy)
        return np.asarray(self.mask[places] & (places >= 0))

    def repeats_among(self, rows: range) -> RepeatSets:
        """Give the repeats of a chunk's inputs, numbered from its start."""
        return [
            [[number - rows.start for number in repeat] for repeat in repeats]
            for repeats in self.repeats
            if repeats[0][0] in rows
        ]

    def splits_repeats(self, starts: Sequence[int]) -> bool:
        """Whether someone's repeats lie in several chunks, as sessions with their own graphs do."""
        return any(
            len({bisect(starts, number) for repeat in repeats for number in repeat}) > 1
            for repeats in self.repeats
        )


def choose_protocol(inputs: CohortInputs, study: Study) -> Protocol:
    """Check that a study's inputs can be compared, and choose how to measure them."""
    check_comparable(inputs, study)
    model, mask, repeats = study.model, None, study.repeats
    if inputs.maps.size:
        people, covered = [person for person, _ in study.cells], covered_in(inputs.maps)
        mask = cohort_mask(inputs.graph, covered, people, study.strata, study.compares)
    if not all(facts.is_map for facts in inputs.facts):
        if repeats and model.repeats:
            raise InputError(
                "--repeats needs one map in each file. Time series and seed maps are averaged."
            )
        if model.normalize == "mean":
            raise InputError("--normalize mean needs one map in each file. Leave it out.")
        repeats = []
    n_mirrors, is_normalized = inputs.maps.shape[1], model.normalize == "mean"
    return Protocol(inputs.graph.anatomy, mask, repeats, n_mirrors, is_normalized)


def measure_chunk(
    inputs: CohortInputs,
    rows: range,
    protocol: Protocol,
    frame: Frame,
    settings: Settings,
    regions: Regions,
) -> Measurements:
    """Measure the ``inputs`` that are some ``rows`` of a cohort."""
    graph, mask = inputs.graph, protocol.mask_on(inputs.graph.anatomy)
    maps = with_mirrors(inputs.maps, protocol.n_mirrors, graph.n_vertices)
    if protocol.is_normalized:
        maps = normalized(maps, graph.anatomy.sizes, mask, [facts.stem for facts in inputs.facts])
    repeats = protocol.repeats_among(rows)
    return measure_inputs(replace(inputs, maps=maps), frame, settings, regions, mask, repeats)


def measure_chunks(
    inputs: CohortInputs,
    chunks: Sequence[range],
    protocol: Protocol,
    frame: Frame,
    settings: Settings,
    regions: Regions,
) -> Measurements:
    """Measure a whole cohort in this process, just as a job for each chunk would."""
    graph = inputs.graph
    parts = (
        (measure_chunk(inputs.part(rows), rows, protocol, frame, settings, regions), graph.anatomy)
        for rows in counted(chunks)
    )
    if len(chunks) == 1:
        return next(parts)[0]
    with progress("Measuring", len(chunks)):
        return join_measurements(parts, len(inputs.facts), graph, protocol.mask)
