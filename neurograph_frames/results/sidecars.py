"""Writes tables and describes images, each with its JSON sidecar."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._version import __version__
from ..io.names import sidecar_path
from ..io.tables.table import write_tsv
from ..io.text import write_json
from .columns import COLUMNS, UNITS


def write_table(
    path: Path,
    table: pd.DataFrame,
    description: str,
    sources: Sequence[str],
    descriptions: Mapping[str, str] | None = None,
    **more: object,
) -> list[Path]:
    """Write a table and its sidecar.

    A column that neither ``descriptions`` nor ``COLUMNS`` has is a BIDS entity. Those
    are described one level down, where PyBIDS does not take them for the file's own.
    """
    columns: dict[str, Any] = {}
    for name in table:
        if descriptions and name in descriptions:
            columns[name] = {"Description": descriptions[name]}
        elif name in COLUMNS:
            unit = next((unit for unit, names in UNITS.items() if name in names), None)
            columns[name] = {"Description": COLUMNS[name]} | ({"Units": unit} if unit else {})
        else:
            columns.setdefault("EntityColumns", {})[name] = f"The inputs' BIDS {name}."
    return describe([write_tsv(path, table)], description, sources, **columns, **more)


def describe(
    paths: Sequence[Path], description: str, sources: Sequence[str], **more: object
) -> list[Path]:
    """Write each file's sidecar; returns the files and their sidecars."""
    stated = {key: value for key, value in more.items() if value is not None}
    content = {"Description": description, "Sources": [*sources], "Version": __version__, **stated}
    return [*paths, *(write_json(sidecar_path(path), content) for path in paths)]
