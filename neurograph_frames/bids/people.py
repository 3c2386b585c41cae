"""What ``participants.tsv`` and each ``sessions.tsv`` say of a cohort's runs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..io.files import PathLike
from ..io.tables.table import Table, read_table
from ..people.ids import Key, check_id_column, ids_in, person_key
from ..people.participants import People, people_table, with_sidecar

Visit = tuple[str, str | None]
"""The labels of a participant and of a session. Without the latter, all their sessions."""

_SESSION_COLUMNS = ("session_id", "session", "ses")


@dataclass(frozen=True)
class Participants:
    tables: list[tuple[Table, dict[Visit, int]]]
    """Each with the row of each visit that it lists. A column is the first's that has it."""

    def rows_for(self, visits: Sequence[Visit]) -> People:
        """Give each visit its row, which is empty in a table that does not list it."""
        tables = [
            table.subset([rows.get(_key(*visit), rows.get((visit[0], None))) for visit in visits])
            for table, rows in self.tables
        ]
        return People([f"sub-{label}" for label, _ in visits], tables)


def read_participants(
    file: PathLike | None, roots: Iterable[Path], labels: Sequence[str], columns: Sequence[str]
) -> Participants:
    """Read a table of people or of visits, and the datasets' sessions if it lacks a column."""
    roots, tables = list(roots), []
    listed = (root / "participants.tsv" for root in roots)
    if file := file or next((path for path in listed if path.exists()), None):
        table = people_table(file)
        check_id_column(table, [f"sub-{label}" for label in labels])
        if not (rows := _rows_by_visit(table, labels)):
            raise InputError(
                f"{table.path}: it lists none of sub-{labels[0]}, …. Check its"
                " participant_id column."
            )
        tables.append((table, rows))
    if lacking := [name for name in columns if not any(name in table for table, _ in tables)]:
        candidates = (_sessions_of(root, labels) for root in roots)
        if sessions := next(
            (t for t in candidates if t and any(name in t for name in lacking)), None
        ):
            tables.append((sessions, _rows_by_visit(sessions, labels)))
    if not tables:
        raise InputError(
            "No participants.tsv was found. Give the raw dataset with -d, or --participants-file."
        )
    return Participants(tables)


def _sessions_of(root: Path, labels: Sequence[str]) -> Table | None:
    """Join everyone's ``sub-X_sessions.tsv``, or take the one at the dataset's top."""
    if (root / "sessions.tsv").exists():
        return people_table(root / "sessions.tsv")
    files = {label: root / f"sub-{label}/sub-{label}_sessions.tsv" for label in labels}
    required = ["|".join(_SESSION_COLUMNS)]
    parts = {label: read_table(file, required) for label, file in files.items() if file.exists()}
    if not parts:
        return None
    names = dict.fromkeys(name for part in parts.values() for name in part.names)
    columns = {
        name: [cell for part in parts.values() for cell in part.columns.get(name, [""] * len(part))]
        for name in names
    }
    columns["participant_id"] = [
        f"sub-{label}" for label, part in parts.items() for _ in part.lines
    ]
    lines, first = [n for part in parts.values() for n in part.lines], next(iter(parts.values()))
    joined = Table(root / "sub-*_sessions.tsv", columns, lines, first.separator)
    joined = with_sidecar(joined, root / "sessions.json")
    return with_sidecar(joined, first.path.with_suffix(".json"))


def _key(label: str, session: str | None) -> Visit:
    return label, session and "_".join(person_key(session.lower().removeprefix("ses-")))


def _labels_by_key(labels: Sequence[str]) -> dict[Key, str]:
    """Key a dataset's labels as ids are keyed, whether or not a table writes their ``sub-``."""
    label_of: dict[Key, str] = {}
    for label in labels:
        for key in person_key(f"sub-{label}"), person_key(label):
            if label_of.setdefault(key, label) != label:
                raise InputError(
                    f"sub-{label_of[key]} and sub-{label} are one id in a table of people. Rename"
                    " one of them, or leave it out with --participant-label."
                )
    return label_of


def _rows_by_visit(table: Table, labels: Sequence[str]) -> dict[Visit, int]:
    """Find each visit's row. Ids are read and compared as in any table of people."""
    people, label_of = ids_in(table), _labels_by_key(labels)
    column = next((name for name in _SESSION_COLUMNS if name in table), None)
    # A column of sessions in a table with one row each may say anything, such as their number.
    has_visits = column and len(set(people)) < len(people)
    sessions = table.text(str(column)) if has_visits else [None] * len(table)
    rows: dict[Visit, int] = {}
    for row, (person, session) in enumerate(zip(people, sessions, strict=True)):
        label = label_of.get(person_key(person))
        if label is None:
            continue
        first = rows.setdefault(_key(label, session), row)
        if first != row:
            raise InputError(
                f"{table.path}: sub-{label} is ambiguous (line {table.lines[first]} and"
                f" {table.lines[row]}). Give each participant one row; or one for each session,"
                " with a column session_id."
            )
    return rows
