"""The stages that test a cohort, and join the cohorts' tables."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..errors import held_warnings, warn
from ..io.archive import load_archive
from ..io.files import PathLike
from ..io.publishing import link_or_copy
from ..io.records import COHORT_RECORD_NAME, Record, load_record, save_record
from ..settings import Settings
from ..signals.sampling import Placement
from ..stats.group import band_tests, make_contrasts
from .group_images import GroupImages, labelled
from .inputs import shared_graph
from .people import event_curves, index_table, load_people, network_table
from .results import gather
from .sidecars import write_table

_TABLES = {
    "laterality.tsv": "Permutation tests of LI, by contrast and band.",
    "indices.tsv": "Each participant's laterality under the cohort's frame, averaged over runs.",
    "eventlocked.tsv": (
        "Band energy around onsets: the mean over participants of their mean change."
    ),
    "networks.tsv": "The share of seed maps with significant laterality: the participants' mean.",
}
_TEST_COLUMNS = ["contrast", "band", "n", "effect", "t", "p", "p_fwe"]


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
    """Returns the cohort's results, its record first.

    ``context`` holds the ``design`` (each tested participant's group and covariates),
    ``permutations``, ``shares_space``, ``sources`` and earlier ``warnings``.
    """
    graph, work = shared_graph(graph_file), folder / "unpublished"
    with held_warnings() as messages:
        people = load_people(
            summary_files, participants, graph.anatomy if context["shares_space"] else None
        )
        design = {label: row for label, row in context["design"].items() if label in people}
        groups = {label: row["group"] for label, row in design.items() if "group" in row}
        tested = [label for label in design if np.isfinite(people[label].mean("li")).all()]
        if len(tested) < len(design):
            warn(
                f"{len(design) - len(tested)} participant(s) have no laterality in some band,"
                " and were not tested."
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
            "indices.tsv": index_table(people, groups),
            "eventlocked.tsv": event_curves(people),
            "networks.tsv": network_table(people),
        }
        files = [
            file
            for name, table in tables.items()
            if table is not None
            for file in write_table(work / (prefix + name), table, _TABLES[name], [])
        ]
        if context["shares_space"]:
            placement = Placement.from_state(load_archive(summary_files[0], "summary")["placement"])
            images = GroupImages(graph.anatomy, placement, work, prefix)
            files += images.write_means(people, groups)
            for contrast in contrasts:
                files += images.write_tests(
                    contrast, [people[label] for label in tested], *permutations
                )
        else:
            warn(
                "Each participant's results lie in a space of their own,"
                " so there are no group images."
            )
    results = [
        link_or_copy(Path(graph_file), folder / f"{prefix}graph.npz"),
        *gather([*frame_files, *files], folder, context["sources"], asdict(settings)),
    ]
    stems = {contrast.name: labelled(prefix, "contrast", contrast.name) for contrast in contrasts}
    warnings = list(dict.fromkeys([*context["warnings"], *messages]))
    kept = context | {"contrasts": stems, "n_participants": len(people), "n_tested": len(tested)}
    record = Record(
        folder,
        prefix,
        __version__,
        asdict(settings),
        graph.describe(),
        [],
        warnings,
        [path.name for path in results],
        kept,
    )
    return [save_record(record, COHORT_RECORD_NAME), *results]


def join_tables(record_files: Sequence[PathLike], folder: Path) -> list[Path]:
    """The rows of one graph's cohorts, told apart by their entities, in tables named ``KIND_…``."""
    records, results = [load_record(file) for file in record_files], []
    sources = [name for record in records for name in record.context["sources"]]
    settings = {record.prefix.rstrip("_"): record.settings for record in records}
    for name, description in _TABLES.items():
        parts = [
            table.assign(**record.context["entities"])
            for record in records
            if (table := record.table(name)) is not None
        ]
        if parts:
            path = folder / "unpublished" / f"{records[0].graph['kind']}_{name}"
            results += gather(
                write_table(path, pd.concat(parts), description, []), folder, sources, settings
            )
    return results
