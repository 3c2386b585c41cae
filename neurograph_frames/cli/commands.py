"""What each ``ngf`` command does. Each imports only what it needs."""

import json
import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console

from ..errors import InputError, print_warning
from ..graphs.storage import load_graph, save_graph
from ..io.files import refuse_overwriting
from ..io.names import split_extension
from ..io.opening import file_names
from ..resources import available_cpus, limit_resources
from .group_options import model_from
from .options import execution_from, settings_from

if TYPE_CHECKING:
    from ..workflows.loose import Job


def graph(args: Namespace) -> None:
    from ..graphs.kinds import GRAPH_KINDS

    options = {
        name: value
        for name, value in vars(args).items()
        if name not in ("command", "kind", "output")
    }
    if split_extension(args.output)[1] != ".npz":
        raise InputError(f"{args.output}: a graph file's name ends in .npz.")
    refuse_overwriting(
        args.output, file_names([*options.values(), *(options.get("mirror_spheres") or ())])
    )
    with _busy("Building the graph"):
        built = GRAPH_KINDS[args.kind].build(**options)
        save_graph(built, args.output)
    alpha = f", alpha {built.details['alpha']:g}" if "alpha" in built.details else ""
    print(f"Graph in {args.output}: {built.n_vertices:,} vertices, {built.n_edges:,} edges{alpha}")


def analyze(args: Namespace) -> None:
    settings = settings_from(args)

    from ..signals.inputs import sources_from_files
    from ..workflows.loose import analyze_sources

    sources = sources_from_files(args.images, **_companions(args))
    analyze_sources(args.graph, sources, settings, args.frame, _job(args))
    _finish(args)


def group(args: Namespace) -> None:
    settings, model = settings_from(args), model_from(args)
    if bool(args.images) == bool(args.table):
        raise InputError("Give either images, one for each person, or --table.")

    from ..reports.group import headline
    from ..workflows.loose import analyze_cohort

    files = _companions(args) | {"regions": args.regions}
    given = {"table": args.table} if args.table else {"in_files": args.images}
    folder = analyze_cohort(args.graph, given | files, model, settings, args.frame, _job(args))
    _finish(args, headline(folder))


def reconstruct(args: Namespace) -> None:
    from ..stages.reconstruction import reconstruct_images

    with _limited(args), _busy("Reconstructing"):
        reconstruct_images(args.results, args.output)
    print(f"Results in {args.output}")


def smooth(args: Namespace) -> None:
    from ..signals.smoothing import smooth_image

    with _limited(args), _busy("Smoothing"):
        written = smooth_image(
            load_graph(args.graph),
            args.images,
            args.tau,
            args.output,
            transforms=args.transforms,
            ignore_space=args.ignore_space,
            missing_value=args.missing_value,
        )
    print(f"Results in {' and '.join(map(str, written))}")


def eigenmodes(args: Namespace) -> None:
    from ..stages.eigenmodes import write_eigenmodes

    with _busy("Solving for eigenmodes"):
        write_eigenmodes(
            load_graph(args.graph), args.count, Path(args.output) / split_extension(args.graph)[0]
        )
    print(f"Results in {args.output}")


def info(args: Namespace) -> None:
    from ..stages.description import describe_file

    for name, value in describe_file(args.file).items():
        if value not in (None, [], {}):
            print(
                f"{name.replace('_', ' '):<23}",
                value if isinstance(value, str) else json.dumps(value, ensure_ascii=False),
            )


def demo(args: Namespace, run_ngf: Callable[[Sequence[str]], int]) -> int:
    """Runs the commands that a user would, and shows each."""
    from ..demo.script import write_demo
    from . import app

    steps = write_demo(Path(args.output), args.participants)
    if args.inputs_only:
        print(f"Inputs in {args.output}")
        return 0
    for title, lines in steps.items():
        print(f"# {title}")
        for words in lines:
            print(f"$ {shlex.join(words)}", flush=True)
            if status := (run_ngf if words[0] == "ngf" else app.main)(words[1:]):
                return status
    return 0


def fetch(_args: Namespace) -> None:
    from ..io.templates import fetch_templates

    with _busy("Fetching templates"):
        cache = fetch_templates()
    print(f"Templates in {cache}")


def _companions(args: Namespace) -> dict[str, Any]:
    names = "confounds", "events", "seeds", "reference_region", "transforms"
    return {name: getattr(args, name) for name in names}


def _job(args: Namespace) -> "Job":
    from ..workflows.loose import Job

    return Job(args.output, args.work_dir, execution_from(args), args.flatmap)


def _finish(args: Namespace, findings: Sequence[str] = ()) -> None:
    from ..io.records import load_record
    from ..reports.condensing import warnings_of

    for message in warnings_of(load_record(args.output)):
        print_warning(message)
    print(
        *findings, f"Results in {args.output}; open {Path(args.output) / 'report.html'}", sep="\n"
    )


def _limited(args: Namespace) -> AbstractContextManager[None]:
    return limit_resources(
        min(filter(None, (args.omp_nthreads, args.nprocs, available_cpus()))), args.mem
    )


def _busy(text: str) -> AbstractContextManager[object]:
    return Console(stderr=True).status(text)
