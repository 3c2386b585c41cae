"""Draws the BIDS App's reports from what has been published."""

from collections.abc import Sequence
from pathlib import Path

from nipype.pipeline.engine import Node, Workflow

from ..interfaces import PublishResults
from ..interfaces.base import Stage
from ..io.records import load_record
from .participant import node_name


def add_report(
    workflow: Workflow,
    writer: type[Stage],
    name: str,
    record_files: Sequence[Path],
    failures: Sequence[str],
    output: Path,
) -> None:
    """``name``.html, which is drawn again only if a result or a failure has changed."""
    records = [load_record(file) for file in record_files]
    results = [record.folder / file for record in records for file in record.files]
    files = [str(file) for file in (*record_files, *results) if file.exists()]
    title = "Group results" if name == "group" else name
    report = Node(
        writer(in_files=files, name=f"{name}.html", title=title, failures=list(failures)),
        node_name(f"report_{name}"),
        mem_gb=0.8,
    )
    publish = Node(PublishResults(out_dir=str(output), owner=name), node_name(f"publish_{name}"))
    workflow.connect(report, "out_file", publish, "in_files")
