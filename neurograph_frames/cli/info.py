"""What ``ngf info`` says about a file."""

from pathlib import Path
from typing import Any

import nibabel as nib

from ..graphs.storage import load_graph
from ..io.archive import archive_kind, stated_kind
from ..io.energies import load_energy
from ..io.files import PathLike
from ..io.frames import load_frame
from ..io.images.cifti import Greyordinates
from ..io.images.opening import open_one
from ..io.images.surfaces import Vertices
from ..io.images.volumes import Grid
from ..io.names import split_extension
from ..io.tables.sheets import TABLE_EXTENSIONS
from ..io.tables.table import read_table
from ..io.text import read_json
from ..results.cohort_record import CohortFacts
from ..results.record import CORRELATIONS, DEVIATIONS, load_record
from ..signals.sidecar import read_sidecar
from ..signals.signal_type import likely_type


def describe_file(path: PathLike) -> dict[str, Any]:
    extension = split_extension(path)[1]
    if Path(path).is_dir():
        return _analysis(path)
    if extension == ".json":
        return _analysis(path) if stated_kind(read_json(path)) == "analysis" else _frame(path)
    if extension in TABLE_EXTENSIONS:
        table = read_table(path)
        if not all(map(table.is_numeric, table.names)):
            return {"file": "table", "rows": len(table), "columns": ", ".join(table.names)}
    kind = archive_kind(path) if extension == ".npz" else None
    if kind is None:
        return _image(path)
    if kind == "cohort":
        return {"file": "each person's map and bands, for `ngf group --from` its folder"}
    if kind == "moments":
        energy = load_energy(path)
        facts = ("laplacian", "lmax", "n_signals", "n_skipped", "n_moments")
        return {"file": "moments"} | {name: getattr(energy, name) for name in facts}
    return {"file": "graph"} | load_graph(path).describe()


def _frame(path: PathLike) -> dict[str, Any]:
    frame, content = load_frame(path), read_json(path)
    edges = [float(f"{edge:.4g}") for edge in frame.edges()]
    return (
        {"file": "frame"}
        | {k: v for k, v in content.items() if k not in ("format", "kernels")}
        | {"edges": edges}
    )


def _analysis(path: PathLike) -> dict[str, Any]:
    record = load_record(path)
    if record.owner == DEVIATIONS:
        people = ", ".join(record.context["stems"])
        return {"file": "deviations", "controls": record.context["n_controls"], "people": people}
    if record.owner == CORRELATIONS:
        contrast, references = record.context["effect"]["contrast"], record.context["images"]
        return {"file": "correlations", "contrast": contrast, "references": ", ".join(references)}
    if record.is_cohort:
        facts = CohortFacts.of(record)
        return _frame(record.path("frame.json")) | {
            "file": "group results",
            "version": record.version,
            "graph": record.graph["kind"],
            "participants": ", ".join(facts.traits) or facts.n_participants,
            "warnings": len(record.warnings),
        }
    return _frame(record.path("frame.json")) | {
        "file": "analysis",
        "graph": record.graph["kind"],
        "inputs": len(record.inputs),
        "warnings": len(record.warnings),
    }


def _image(path: PathLike) -> dict[str, Any]:
    image = open_one(path)
    kind, doubt = likely_type(image, read_sidecar(path))
    facts: dict[str, Any] = {
        "file": {"timeseries": "time series", "pet": "PET"}.get(kind, kind),
        "volumes": int(image.n_volumes),
        "values_per_volume": image.canvas.size,
        "tr_in_header": image.tr if kind == "timeseries" else None,
    }
    if doubt:
        facts["guessed_because"] = doubt
    match image.canvas:
        case Grid() as grid:
            orientation = "".join(nib.aff2axcodes(grid.affine))
            facts |= {
                "shape": grid.shape,
                "voxel_size": grid.voxel_sizes.round(3).tolist(),
                "orientation": orientation,
            }
        case Vertices(counts=counts):
            facts["hemisphere"] = " ".join(counts)
        case Greyordinates(structure_names=names):
            facts["structures"] = [name.removeprefix("CIFTI_STRUCTURE_").lower() for name in names]
    return facts
