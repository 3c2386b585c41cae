"""A cohort's results, and the files that they are written as."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from .._version import __version__
from ..graphs.graph import Graph
from ..graphs.storage import save_graph
from ..io.energies import save_energy
from ..io.image import Volumes
from ..io.names import band_name
from ..io.records import COHORT_RECORD_NAME, Record, RecordFiles, save_record
from ..io.sidecars import describe, gather, write_table
from ..settings import Settings
from ..signals.sampling import Placement
from ..spectral.energy import Energy
from ..spectral.frame import Frame
from ..stats.bands import write_frame
from .facts import CohortFacts
from .image_tests import ImageTest
from .measures import MEASURES

TABLES = {
    "measures": "Each participant's measures under the cohort's frame, averaged over repeats.",
    "tests": "Permutation tests by measure, contrast, region and band.",
    "clusters": "Clusters in the laterality image and in the signed band maps.",
    "quality": "How each input compares with the cohort.",
    "laterality": "Permutation tests of LI, by contrast and band.",
    "indices": "Each participant's laterality under the cohort's frame, averaged over runs.",
    "eventlocked": "Band energy around onsets: the mean over participants of their mean change.",
    "networks": "The share of seed maps with significant laterality: the participants' mean.",
    "warps": (
        "Each participant's cumulative energy, and its distance from the cohort's and from white"
        " noise's."
    ),
}

_EFFECT = (
    "in the measure's units; for homotopy as Fisher's z, and for energy as its natural logarithm"
)
_OWN_COLUMNS = {
    "measures": {name: measure.description for name, measure in MEASURES.items()},
    "tests": {
        "effect": (
            f"The mean, difference or slope, adjusted for the model's other columns, {_EFFECT}."
        ),
        "ci_low": "The lower end of the effect's 95 % interval, not corrected.",
        "ci_high": "The upper end of the effect's 95 % interval, not corrected.",
        "p_fwe": "p corrected over the bands and regions of this measure and contrast.",
    },
    "clusters": {"p_fwe": "p corrected over the clusters in all bands of this image and contrast."},
}
_IMAGES = {
    "laterality": (
        "",
        "the smoothed laterality image; positive where a place exceeds its mirror image",
    ),
    "map": ("map", "the signed band map"),
}


@dataclass(frozen=True, repr=False)
class CohortResult:
    graph: Graph
    frame: Frame
    energy: Energy
    settings: Settings
    facts: CohortFacts
    tables: dict[str, pd.DataFrame]
    """By the names in ``TABLES``."""
    mean_maps: dict[str, np.ndarray]
    """(n_bands, n_vertices) for everyone, under the empty name, and for each group."""
    image_tests: list[ImageTest]
    placement: Placement | None
    warnings: list[str]


def write_cohort(result: CohortResult, folder: Path, prefix: str = "") -> RecordFiles:
    stems = _image_stems(prefix, "contrast", list(result.facts.questions))
    facts, settings, work = (
        replace(result.facts, contrasts=stems),
        result.settings,
        folder / "parts",
    )
    frame_files = write_frame(
        result.graph, result.frame, result.energy, settings, work, prefix, facts.designed_here
    )
    files = [*frame_files.out_files, *_write_images(result, stems, work, prefix)]
    for name, table in result.tables.items():
        files += write_cohort_table(work / f"{prefix}{name}.tsv", name, table, facts.within)
    results = [
        save_graph(result.graph, folder / f"{prefix}graph.npz"),
        save_energy(result.energy.collapsed(), folder / f"{prefix}moments.npz"),
        *gather(files, folder, facts.sources, asdict(settings)),
    ]
    record = Record(
        folder=folder,
        prefix=prefix,
        version=__version__,
        settings=asdict(settings),
        graph=result.graph.describe(),
        inputs=[],
        warnings=result.warnings,
        files=[path.name for path in results],
        context=asdict(facts),
    )
    record_file = save_record(record, COHORT_RECORD_NAME)
    return RecordFiles(record_file, [record_file, *results])


def write_cohort_table(
    path: Path, name: str, table: pd.DataFrame, within: str | None
) -> list[Path]:
    own = _OWN_COLUMNS.get(name, {}) | (
        {within: "The level of the factor within people."} if within else {}
    )
    return write_table(path, table, TABLES[name], [], own)


def mean_map_stem(prefix: str) -> str:
    return prefix.rstrip("_") or "mean"


def _write_images(
    result: CohortResult, stems: dict[str, str], folder: Path, prefix: str
) -> Iterator[Path]:
    def written(stem: str, suffix: str, bands: np.ndarray, text: str) -> Iterator[Path]:
        assert result.placement is not None
        placed = result.placement.elements >= 0
        for band, values in enumerate(bands, 1):
            base = folder / band_name(stem, band, suffix)
            paths = result.placement.write(base, placed, Volumes([values[placed]], 1))
            yield from describe(paths, f"Band {band}, {text}.", [], Band=band)

    groups = _image_stems(prefix, "group", list(result.mean_maps)) | {"": mean_map_stem(prefix)}
    for group, maps in result.mean_maps.items():
        who = f"group {group}" if group else "all participants"
        yield from written(groups[group], "map", maps, f"the mean subband map of {who}")
    for test in result.image_tests:
        (start, what), stem = _IMAGES[test.image], stems[test.contrast]
        text, family = f"contrast '{test.contrast}'", "and bands; above 1.3 is p < 0.05"
        yield from written(stem, f"{start}tstat", test.t, f"{text}: t of {what}")
        for suffix, p, unit in (
            ("logp", test.p_vertex, "vertices"),
            ("clusterlogp", test.p_cluster, "clusters"),
        ):
            words = f"{text}: −log10 p of that t, family-wise over {unit} {family}"
            yield from written(stem, start + suffix, 0 - np.log10(p), words)


def _image_stems(prefix: str, key: str, names: list[str]) -> dict[str, str]:
    """Names as BIDS-style labels. Odd characters are spelt as codes, and a clash gains a number."""
    stems: dict[str, str] = {}
    for name in names:
        words = (
            re.sub(r"^\((.*)\) x \(?(.*?)\)?$", r"\1 by \2", name).replace(" - ", " vs ").split(" ")
        )
        label = words[0] + "".join(word[:1].upper() + word[1:] for word in words[1:])
        label = re.sub(r"[^A-Za-z0-9]", lambda found: f"x{ord(found[0]):x}", label)
        stem = f"{prefix}{key}-{label}"
        is_taken = stem.casefold() in {other.casefold() for other in stems.values()}
        stems[name] = f"{stem}{len(stems)}" if is_taken else stem
    return stems
