"""The top-level files that make our output folder a BIDS derivative."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from urllib.parse import unquote

from .._version import __version__
from ..errors import InputError
from ..io.files import PathLike, write_text
from ..io.text import read_text, write_json
from ..results.output_folder import check_output_folder
from ..results.record import RECORD_NAME
from .datasets import DESCRIPTION, OUR_NAME, Dataset, is_ours, read_description

_SUFFIXES = "bands energy eventlocked laterality map measures networks profile seedli timeseries"
_WITHOUT_BIDS_NAME = (
    *("*.html", "/group", "/logs"),
    *("*_analysis.json", "*_frame.json", "*_graph.npz", "*_moments.npz"),
    *(f"*_{suffix}.*" for suffix in _SUFFIXES.split()),
)
_README = """\
Graph subband maps, band energies and laterality, made by neurograph_frames.

Open sub-<label>.html or group.html. Each table and image has a JSON sidecar, and
logs/CITATION.md has the methods text.
"""


def check_derivative_folder(output: PathLike, inputs: Sequence[Path]) -> Path:
    folder = check_output_folder(output, [root / DESCRIPTION for root in inputs])
    if (folder / DESCRIPTION).exists() and not is_ours(read_description(folder)):
        raise InputError(
            f"{output}: this folder holds another dataset."
            f" Give a folder of our own, such as {folder / OUR_NAME}."
        )
    return folder


def default_work_folder(output: Path, inputs: Iterable[Path]) -> Path:
    """Beside the results, unless that is not ours to write, as above a container's mount."""
    parent = next(folder for folder in output.parents if folder.exists())
    if os.path.ismount(output) or not os.access(parent, os.W_OK) or output.parent in inputs:
        return output / ".work"
    return output.with_name(f"{output.name}_work")


def describe_derivative(
    folder: Path, datasets: Sequence[Dataset], further_links: Mapping[str, str]
) -> None:
    """Write the description. What a user has added to it, or renamed, stays.

    It alone says where the datasets lie, and in ``further_links`` the folders of other files.
    """
    earlier = read_description(folder)
    links = earlier.get("DatasetLinks", {}) | {
        dataset.name: str(dataset.root) for dataset in datasets
    }
    links |= further_links
    defaults = {
        "Name": "Graph subbands and laterality",
        "HowToAcknowledge": "Use the methods text and references in logs/CITATION.md.",
    }
    generators = [tool for tool in earlier.get("GeneratedBy", []) if tool.get("Name") != OUR_NAME]
    sources = earlier.get("SourceDatasets", [])
    urls = [{"URL": Path(dataset.root).as_uri()} for dataset in datasets]
    description = {
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": OUR_NAME, "Version": __version__}, *generators],
        "SourceDatasets": sources + [url for url in urls if url not in sources],
        "DatasetLinks": links,
    }
    write_json(folder / DESCRIPTION, defaults | earlier | description)
    ignore = folder / ".bidsignore"
    lines = ignore.read_text().splitlines() if ignore.exists() else []
    write_text(ignore, "\n".join(dict.fromkeys([*lines, *_WITHOUT_BIDS_NAME])) + "\n")
    if not (folder / "README").exists():
        write_text(folder / "README", _README)


def linked_folders(folder: Path) -> list[Path]:
    """Find every folder that an output's participants were read from."""
    description = read_description(folder)
    urls = (source.get("URL", "") for source in description.get("SourceDatasets", []))
    paths = [unquote(url.removeprefix("file://")) for url in urls if url.startswith("file://")]
    return list(map(Path, [*paths, *description.get("DatasetLinks", {}).values()]))


def record_files(folder: Path, participant: str = "*") -> list[Path]:
    return sorted(folder.glob(f"sub-{participant}/**/sub-*_{RECORD_NAME}"))


def record_failures(folder: Path, name: str, messages: Sequence[str]) -> None:
    """What failed in the latest run for one report, which outlives the run."""
    if messages:
        write_text(_failures_file(folder, name), "\n\n".join(messages) + "\n")
    else:
        _failures_file(folder, name).unlink(missing_ok=True)


def recorded_failures(folder: Path, name: str) -> list[str]:
    file = _failures_file(folder, name)
    return read_text(file).strip().split("\n\n") if file.exists() else []


def _failures_file(folder: Path, name: str) -> Path:
    return folder / "logs" / f"crash-{name}.txt"
