"""The covariates by which a reference is adjusted, and whether a person lies within their range."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from .columns import read_categories, read_quantity
from .model import Model, Trait
from .participants import People
from .study import read_traits


@dataclass(frozen=True)
class Adjustment:
    controls: pd.DataFrame
    """The covariates of the controls who have them all."""

    @classmethod
    def of(cls, people: People, covariates: Sequence[str]) -> "Adjustment":
        traits = read_traits(people, Model(covariates=covariates))[0]
        table = pd.DataFrame(list(traits.values()), list(traits), list(covariates))
        for name in covariates:
            if table[name].nunique() < 2:
                raise InputError(f"All controls have the same {name}. Leave it out.")
            is_lone = ~table[name].duplicated(keep=False) & _is_text(table[name])
            if is_lone.any():
                warn(
                    f"Left out of the controls, since nobody shares their {name}:"
                    f" {', '.join(table.index[is_lone])}."
                )
                table = table[~is_lone]
        return cls(table)

    def regressors(self, traits: pd.DataFrame) -> np.ndarray:
        """A category that the controls lack gets their average."""
        columns = [np.ones(len(traits))]
        for name, known in self.controls.items():
            if not _is_text(known):
                columns.append(((traits[name] - known.mean()) / known.std()).to_numpy(float))
                continue
            for kind in sorted(set(known))[1:]:
                own = (traits[name] == kind) - (known == kind).mean()
                columns.append(np.where(traits[name].isin(known), own, 0))
        return np.column_stack(columns)

    def traits_of(self, people: People) -> pd.DataFrame:
        """Read others' covariates as the controls' were read. Who lacks one is left out."""
        columns: dict[str, pd.Series] = {}
        for name, known in self.controls.items():
            table, read = (
                people.table_with(name),
                read_categories if _is_text(known) else read_quantity,
            )
            values = pd.Series(read(table, name), people.ids, object).groupby(level=0, sort=False)
            columns[name] = values.first() if _is_text(known) else values.mean().astype(float)
            if _is_text(known):
                # Case and leading zeros may differ. A sign may not: APOE4+ is not APOE4-.
                kinds, spelling = set(known), {_plain(kind): kind for kind in known}
                own = set(columns[name].dropna()) - kinds
                columns[name] = columns[name].replace({k: spelling.get(_plain(k), k) for k in own})
        table = pd.DataFrame(columns, list(dict.fromkeys(people.ids)))
        if (lacking := table.isna().any(axis=1)).all():
            raise InputError(f"Nobody to compare has all of {', '.join(columns)}. Fill them in.")
        if lacking.any():
            warn(f"Not compared, for lack of covariates: {', '.join(table.index[lacking])}.")
        return table[~lacking]

    def doubts(self, traits: Mapping[str, Trait]) -> list[str]:
        found = []
        for name, known in self.controls.items():
            value = traits[name]
            if _is_text(known) and value not in set(known):
                found.append(
                    f"No control has this person's {name} ({value}), so its effect is not removed"
                    " and can pass for a deviation."
                )
            elif not _is_text(known) and not known.min() <= value <= known.max():
                found.append(
                    f"This person's {name} ({value:g}) lies outside the controls' ({known.min():g}"
                    f" to {known.max():g}), so what is expected of them is an extrapolation."
                )
        return found


def _plain(kind: str) -> str:
    return re.sub(r"(?<![\d.])0+(?=\d)", "", kind.casefold())


def _is_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)
