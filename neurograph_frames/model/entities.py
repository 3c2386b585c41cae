"""Refuses to average or pool maps whose names say that they differ in kind."""

from collections.abc import Sequence

from ..errors import InputError
from ..io.names import parse_entities
from ..limits import MOST_LEVELS
from ..people.participants import BY_NAME, People
from .study import Study

_QUANTITIES = {"trc": "tracer", "stat": "statistic", "contrast": "contrast", "meas": "measure"}
"""Entities that say what a map is of."""
_VERSIONS = {"space": "space", "tpl": "template", "res": "resolution", "pvc": "correction"}
"""Those that tell the forms of one scan apart."""
_UNLISTED = {"task": "task", "desc": "processing"}
"""Those that may be averaged, if a table lists the files for that."""


def check_kinds(files: Sequence[Sequence[str]], people: People, study: Study) -> None:
    """Look at each input's ``files``: within each person and condition, and over the cohort."""
    entities = [parse_entities(names[0]) if names else {} for names in files]
    model = study.model
    checked = _QUANTITIES | _VERSIONS
    if people.how == BY_NAME:
        checked |= _UNLISTED
    for key, word in checked.items():
        labels = [of_input.get(key) for of_input in entities]
        if len(kinds := sorted(set(filter(None, labels)))) < 2:
            continue
        differing = f"{word} ({key}-{kinds[0]} and {key}-{kinds[1]})"
        if not _is_determined_by(labels, study.cells):
            raise InputError(
                f"Some people's maps differ in their {differing}, and would be merged. Give the"
                f" files of one kind, or give --within a column of the kinds, such as {key}."
            )
        parts = [people.table_with(n).text(n) for n in (model.within, *model.covariates) if n]
        # A column such as age has too many values to stand for the kinds.
        parts = [column for column in parts if len(set(column)) <= MOST_LEVELS]
        is_compared = (model.group_by or "").casefold() in (key, word)
        if (
            key in _QUANTITIES
            and not is_compared
            and not any(_is_determined_by(labels, p) for p in parts)
        ):
            raise InputError(
                f"People's maps differ in their {differing}, which would pass for a difference"
                " between the people. Give the files of one kind, or give --covariates a column"
                f" of the {word}."
            )


def _is_determined_by(labels: Sequence[str | None], keys: Sequence[object]) -> bool:
    """Whether inputs with the same key have the same label."""
    seen: dict[object, str] = {}
    pairs = zip(keys, labels, strict=True)
    return all(seen.setdefault(key, label) == label for key, label in pairs if label)
