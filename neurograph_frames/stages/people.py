"""A cohort's participants: their runs, averaged, and the tables made of them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..graphs.anatomy import Anatomy, anatomy_from_state, matching_vertices
from ..io.archive import load_archive
from ..io.files import PathLike
from ..stats.events import mean_with_uncertainty


@dataclass
class Person:
    """A participant's runs, with images on the cohort's reference vertices."""

    runs: list[dict[str, np.ndarray]] = field(default_factory=list)
    tables: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    def mean(self, name: str) -> np.ndarray:
        return mean_of_known(np.array([run[name] for run in self.runs]))


def load_people(
    files: Sequence[PathLike], labels: Sequence[str], reference: Anatomy | None
) -> dict[str, Person]:
    people: dict[str, Person] = {}
    for label, file in zip(labels, files, strict=True):
        summary, person = load_archive(file, "summary"), people.setdefault(label, Person())
        for name, columns in summary["tables"].items():
            person.tables[name].append(pd.DataFrame(columns))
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


def index_table(people: dict[str, Person], groups: dict[str, str]) -> pd.DataFrame:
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


def event_curves(people: dict[str, Person]) -> pd.DataFrame | None:
    """Runs of another TR are interpolated to the lags of the first."""
    curves: dict[tuple[str, int], dict[str, list[np.ndarray]]] = {}
    tables = [(label, t) for label, person in people.items() for t in person.tables["eventlocked"]]
    if not tables:
        return None
    lags = np.unique(tables[0][1]["lag"])
    for label, table in tables:
        for (_, trial_type, band), rows in table.groupby(["source", "trial_type", "band"]):
            curve = np.interp(lags, rows["lag"], rows["change"], np.nan, np.nan)
            curves.setdefault((trial_type, band), {}).setdefault(label, []).append(curve)
    return pd.concat(
        pd.DataFrame(
            {"trial_type": trial_type, "band": band, "lag": lags}
            | mean_with_uncertainty(
                np.ma.masked_invalid([mean_of_known(np.array(runs)) for runs in by_person.values()])
            )
        )
        for (trial_type, band), by_person in sorted(curves.items())
    )


def network_table(people: dict[str, Person]) -> pd.DataFrame | None:
    """Each network's shares of lateral seed maps, averaged over runs and then over participants."""
    keys = ["network", "band"]
    means = [
        pd.concat(tables).drop(columns="source").groupby(keys, sort=False).mean()
        for person in people.values()
        if (tables := person.tables["networks"])
    ]
    if not means:
        return None
    groups = pd.concat(means).groupby(keys, sort=False)
    return pd.concat([groups.size().rename("n"), groups.mean()], axis=1).reset_index()


def mean_of_known(values: np.ndarray) -> np.ndarray:
    count = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(count > 0, count, np.nan))
