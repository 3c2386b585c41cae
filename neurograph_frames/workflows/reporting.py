"""Draws the BIDS App's reports, and joins its tables, from what has been published."""

from collections.abc import Sequence
from pathlib import Path

from nipype.pipeline.engine import Node, Workflow

from ..interfaces import PublishResults, WriteReport
from ..interfaces.group import JoinTables
from ..io.records import load_record
from .participant import node_name


def add_report(
    workflow: Workflow,
    name: str,
    record_files: Sequence[Path],
    failures: Sequence[str],
    output: Path,
    flatmap: Path | None,
) -> None:
    """``name``.html, which is drawn again only if a result or a failure has changed."""
    files = _with_results(record_files)
    title = "Group results" if name == "group" else name
    report = Node(
        WriteReport(in_files=files, name=f"{name}.html", title=title, failures=list(failures)),
        node_name(f"report_{name}"),
        mem_gb=0.8,
    )
    if flatmap is not None:
        report.inputs.flatmap = str(flatmap)
    publish = Node(PublishResults(out_dir=str(output), owner=name), node_name(f"publish_{name}"))
    workflow.connect(report, "out_file", publish, "in_files")


def add_joined_tables(workflow: Workflow, record_files: Sequence[Path], output: Path) -> None:
    """For each kind of graph, tables with the rows of all its cohorts, from any run."""
    by_kind: dict[str, list[Path]] = {}
    for file in record_files:
        by_kind.setdefault(load_record(file).graph["kind"], []).append(file)
    for kind, files in by_kind.items():
        join = Node(JoinTables(in_files=_with_results(files)), f"join_{kind}")
        publish = Node(PublishResults(out_dir=str(output / "group"), owner=kind), f"publish_{kind}")
        workflow.connect(join, "out_files", publish, "in_files")


def _with_results(record_files: Sequence[Path]) -> list[str]:
    records = [load_record(file) for file in record_files]
    results = [record.folder / file for record in records for file in record.files]
    return [str(file) for file in (*record_files, *results) if file.exists()]
