"""``CITATION.md``: the methods text of everything in a BIDS App's output folder."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import InputError
from ..io.files import write_text
from ..io.text import read_text
from ..results.record import load_record
from ..results.result import SavedResult
from ..wording.methods import cohort_methods_text, methods_text
from ..wording.references import references_in

_Variant = tuple[str, list[str]]
"""A paragraph, and the participants whom it describes."""


def write_citation(path: Path, record_files: Sequence[Path]) -> None:
    """One paragraph for each kind of analysis, or several if participants were treated unalike."""
    kinds: dict[str, dict[object, _Variant]] = {}
    for file in record_files:
        # A job that shares the folder may be replacing its results just now.
        with suppress(InputError):
            result = SavedResult(record := load_record(file))
            label = record.context["entities"].get("sub")
            text = methods_text(result) if label else cohort_methods_text(result)
            level = "participant" if label else "group"
            title = f"{record.graph['kind']}, {record.context['shared_title']}, {level} level"
            wording = frozenset(re.findall("[A-Za-z]+", text)), repr(record.settings)
            labels = kinds.setdefault(title, {}).setdefault(wording, (text, []))[1]
            if label and label not in labels:
                labels.append(label)
    body = "".join(
        f"## {title}\n\n" + "".join(_paragraph(*v, len(variants) > 1) for v in variants.values())
        for title, variants in kinds.items()
    )
    references = "".join(f"- {item}\n" for item in references_in(body))
    if path.exists() and (earlier := read_text(path)) != _signed(earlier.rpartition("<!--")[0]):
        # Jobs share this file, so an edit cannot stop them as that of a result does.
        path.replace(path.with_stem(f"{path.stem}_edited_{_digest(earlier)}"))
    write_text(path, _signed(f"# Methods\n\n{body}## References\n\n{references}\n"))


def _signed(text: str) -> str:
    """End a text with its digest, by which an edit shows."""
    return f"{text}<!-- {_digest(text)} -->\n"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def _paragraph(text: str, labels: list[str], is_one_of_several: bool) -> str:
    if not labels:
        return f"{text}\n\n"
    who = f"For sub-{', sub-'.join(labels)}: " if is_one_of_several else ""
    note = f"Sizes and orders are those of sub-{labels[0]}; each report has its own."
    return f"{who}{text}\n\n{note}\n\n"
