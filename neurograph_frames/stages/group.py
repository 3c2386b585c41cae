"""The stages that test a cohort, and join the cohorts' tables."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..graphs.anatomy import LEFT, RIGHT, Anatomy, anatomy_from_state, matching_vertices
from ..io.archive import load_archive
from ..io.files import PathLike
from ..io.image import Volumes
from ..io.names import band_name
from ..io.publishing import link_or_copy
from ..io.records import COHORT_RECORD_NAME, Record, load_record, save_record
from ..io.tables import read_tsv, write_tsv
from ..settings import Settings
from ..signals.sampling import Placement
from ..spectral.errors import held_warnings, warn
from ..stats.events import mean_with_uncertainty
from ..stats.group import Contrast, band_tests, make_contrasts
from .inputs import shared_graph
from .results import gather
from .sidecars import describe, write_table

_JOINED_TABLES = {
    "laterality.tsv": "Permutation tests of LI, by contrast and band.",
    "indices.tsv": "Each participant's laterality under the cohort's frame, averaged over runs.",
    "eventlocked.tsv": (
        "Band energy around onsets: the mean over participants of their mean change."
    ),
}
_TEST_COLUMNS = ["contrast", "band", "n", "effect", "t", "p", "p_fwe"]


@dataclass
class _Person:
    """A participant's runs, with images on the cohort's reference vertices."""

    runs: list[dict[str, np.ndarray]] = field(default_factory=list)
    events: list[pd.DataFrame] = field(default_factory=list)

    def mean(self, name: str) -> np.ndarray:
        return _mean_of_known(np.array([run[name] for run in self.runs]))


def analyse_cohort(
    graph_file: PathLike,
    summary_files: Sequence[PathLike],
    participants: Sequence[str],
    frame_files: Sequence[PathLike],
    context: dict[str, Any],
    settings: Settings,
    prefix: str,
    folder: Path,
) -> list[Path]:
    """Returns the cohort's results, its record first, and its rows for ``join_tables``.

    ``context`` holds the ``design`` (each tested participant's group and covariates),
    ``permutations``, ``shares_space``, ``sources`` and earlier ``warnings``.
    """
    graph, work = shared_graph(graph_file), folder / "unpublished"
    with held_warnings() as messages:
        people = _load_people(
            summary_files, participants, graph.anatomy if context["shares_space"] else None
        )
        design = {label: row for label, row in context["design"].items() if label in people}
        groups = {label: row["group"] for label, row in design.items() if "group" in row}
        tested = [label for label in design if np.isfinite(people[label].mean("li")).all()]
        if len(tested) < len(design):
            warn(
                f"{len(design) - len(tested)} participant(s) have no laterality in some band, and"
                " were not tested."
            )
        contrasts = make_contrasts(
            pd.Series([groups[label] for label in tested]) if groups else None,
            pd.DataFrame([design[label]["covariates"] for label in tested], index=tested),
        )
        li = np.array([people[label].mean("li") for label in tested])
        permutations = context["permutations"], settings.random_seed
        tests = [band_tests(contrast, li, *permutations) for contrast in contrasts]
        tables = {
            "laterality.tsv": pd.concat(tests) if tests else pd.DataFrame(columns=_TEST_COLUMNS),
            "indices.tsv": _indices(people, groups),
            "eventlocked.tsv": _event_curves(people),
        }
        parts = [
            write_tsv(work / name, table.assign(**context["entities"]))
            for name, table in tables.items()
            if table is not None
        ]
        files = []
        if context["shares_space"]:
            placement = Placement.from_state(load_archive(summary_files[0], "summary")["placement"])
            images = _Images(graph.anatomy, placement, work, prefix)
            files += images.write_means(people, groups)
            for contrast in contrasts:
                files += images.write_tests(
                    contrast, [people[label] for label in tested], *permutations
                )
        else:
            warn(
                "Each participant's results lie in a space of their own, so there are no group"
                " images."
            )
    results = [
        link_or_copy(Path(graph_file), folder / f"{prefix}graph.npz"),
        *gather([*frame_files, *files], folder, context["sources"], asdict(settings)),
    ]
    stems = {contrast.name: _labelled(prefix, "contrast", contrast.name) for contrast in contrasts}
    warnings = list(dict.fromkeys([*context["warnings"], *messages]))
    kept = context | {"contrasts": stems, "n_participants": len(people)}
    record = Record(
        folder,
        prefix,
        __version__,
        asdict(settings),
        graph.describe(),
        [],
        warnings,
        [
            *(path.name for path in results),
            *(f"{graph.details['kind']}_{path.name}" for path in parts),
        ],
        kept,
    )
    return [save_record(record, COHORT_RECORD_NAME), *results, *parts]


def join_tables(files: Sequence[PathLike], kind: str, folder: Path) -> list[Path]:
    """The results of one graph's cohorts, with their rows joined in tables named ``KIND_…``."""
    paths = [Path(file) for file in files]
    results = [path for path in paths if path.name not in _JOINED_TABLES]
    records = [load_record(path) for path in paths if path.name.endswith(COHORT_RECORD_NAME)]
    sources = [name for record in records for name in record.context["sources"]]
    settings = {record.prefix.rstrip("_"): record.settings for record in records}
    for name, description in _JOINED_TABLES.items():
        if parts := [read_tsv(path) for path in paths if path.name == name]:
            path = folder / "unpublished" / f"{kind}_{name}"
            results += gather(
                write_table(path, pd.concat(parts), description, []), folder, sources, settings
            )
    return results


def _load_people(
    files: Sequence[PathLike], labels: Sequence[str], reference: Anatomy | None
) -> dict[str, _Person]:
    people: dict[str, _Person] = {}
    for label, file in zip(labels, files, strict=True):
        summary, person = load_archive(file, "summary"), people.setdefault(label, _Person())
        person.events += [pd.DataFrame(summary["events"])] if summary["events"] else []
        own = (
            None
            if reference is None
            else matching_vertices(reference, anatomy_from_state(summary["anatomy"]))
        )
        for run in summary["runs"]:
            for name in "map", "laterality":
                image = run.pop(name)
                if own is not None:
                    run[name] = np.where(own >= 0, image[:, own], np.nan)
            person.runs.append(run)
    return people


def _indices(people: dict[str, _Person], groups: dict[str, str]) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {"participant_id": f"sub-{label}"}
            | ({"group": groups.get(label)} if groups else {})
            | {
                "band": np.arange(1, len(person.mean("li")) + 1),
                "li": person.mean("li"),
                "li_shape": person.mean("li_shape"),
            }
        )
        for label, person in people.items()
    )


def _event_curves(people: dict[str, _Person]) -> pd.DataFrame | None:
    """Runs of another TR are interpolated to the lags of the first."""
    curves: dict[tuple[str, int], dict[str, list[np.ndarray]]] = {}
    lags = next(
        (np.unique(table["lag"]) for person in people.values() for table in person.events), None
    )
    if lags is None:
        return None
    for label, person in people.items():
        for table in person.events:
            for (_, trial_type, band), rows in table.groupby(["source", "trial_type", "band"]):
                curve = np.interp(lags, rows["lag"], rows["change"], np.nan, np.nan)
                curves.setdefault((trial_type, band), {}).setdefault(label, []).append(curve)
    return pd.concat(
        pd.DataFrame(
            {"trial_type": trial_type, "band": band, "lag": lags}
            | mean_with_uncertainty(
                np.ma.masked_invalid(
                    [_mean_of_known(np.array(runs)) for runs in by_person.values()]
                )
            )
        )
        for (trial_type, band), by_person in sorted(curves.items())
    )


@dataclass(frozen=True)
class _Images:
    anatomy: Anatomy
    placement: Placement
    folder: Path
    prefix: str

    def write_means(self, people: dict[str, _Person], groups: dict[str, str]) -> list[Path]:
        members = {self.prefix.rstrip("_"): list(people)}
        for label, group in groups.items():
            members.setdefault(_labelled(self.prefix, "group", group), []).append(label)
        files = []
        for stem, labels in members.items():
            maps = np.array([people[label].mean("map") for label in labels])
            mean = np.where(np.isfinite(maps).mean(axis=0) >= 0.5, _mean_of_known(maps), np.nan)
            files += self._write(
                stem, "map", mean, f"the mean subband map of {len(labels)} participants."
            )
        return files

    def write_tests(
        self, contrast: Contrast, people: list[_Person], n_permutations: int, seed: int
    ) -> list[Path]:
        """Tests left vertices that everyone has. The right side shows their mirror image."""
        images = np.array([person.mean("laterality") for person in people])
        sides, mirror = self.anatomy.sides, self.anatomy.mirror
        tested = (
            (sides == LEFT) & (mirror >= 0) & np.isfinite(images[contrast.rows]).all(axis=(0, 1))
        )
        result = contrast.test(
            images[..., tested].reshape(len(images), -1).astype(float), n_permutations, seed
        )
        stem, right, files = (
            _labelled(self.prefix, "contrast", contrast.name),
            (sides == RIGHT) & (mirror >= 0),
            [],
        )
        for suffix, values, sign, text in (
            (
                "tstat",
                result["t"],
                -1,
                "t of the laterality image; positive where a place exceeds its mirror image.",
            ),
            (
                "logp",
                -np.log10(result["p_fwe"]),
                1,
                "−log10 p, family-wise over vertices and bands; above 1.3 is p < 0.05.",
            ),
        ):
            painted = np.full(images.shape[1:], np.nan)
            painted[:, tested] = values.reshape(len(painted), -1)
            painted[:, right] = sign * painted[:, mirror[right]]
            files += self._write(stem, suffix, painted, f"contrast '{contrast.name}': {text}")
        return files

    def _write(self, stem: str, suffix: str, bands: np.ndarray, text: str) -> list[Path]:
        placed, files = self.placement.elements >= 0, []
        for band, values in enumerate(bands, 1):
            paths = self.placement.write(
                self.folder / band_name(stem, band, suffix), placed, Volumes([values[placed]], 1)
            )
            files += describe(paths, f"Band {band}, {text}", [], Band=band)
        return files


def _labelled(prefix: str, key: str, name: str) -> str:
    """A name as a BIDS-style label. Odd characters are spelt as codes, so that no two collide."""
    words = name.replace(" - ", " vs ").split(" ")
    label = "".join(
        word[:1].upper() + word[1:] if index else word for index, word in enumerate(words)
    )
    return f"{prefix}{key}-{re.sub(r'[^A-Za-z0-9]', lambda found: f'x{ord(found[0]):x}', label)}"


def _mean_of_known(values: np.ndarray) -> np.ndarray:
    count = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(count > 0, count, np.nan))
