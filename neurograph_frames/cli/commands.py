"""What each ``ngf`` command does. Each imports only what it needs."""

import json
from argparse import Namespace
from contextlib import AbstractContextManager
from pathlib import Path

from rich.console import Console

from ..errors import InputError
from ..graphs.storage import load_graph, save_graph
from ..io.files import refuse_overwriting
from ..io.names import split_extension
from ..resources import available_cpus, limit_resources
from .console import print_warning
from .options import execution_from, settings_from


def graph(args: Namespace) -> None:
    from ..stages.inputs import BUILDERS

    options = {
        name: value
        for name, value in vars(args).items()
        if name not in ("command", "kind", "output")
    }
    if split_extension(args.output)[1] != ".npz":
        raise InputError(f"{args.output}: a graph file's name ends in .npz.")
    refuse_overwriting(args.output, [value for value in options.values() if isinstance(value, str)])
    with _busy("Building the graph"):
        built = BUILDERS[args.kind](**options)
        save_graph(built, args.output)
    alpha = f", alpha {built.details['alpha']:g}" if "alpha" in built.details else ""
    print(f"Graph in {args.output}: {built.n_vertices:,} vertices, {built.n_edges:,} edges{alpha}")


def analyze(args: Namespace) -> None:
    settings = settings_from(args)

    from ..io.records import load_record
    from ..reports.analysis import condensed
    from ..signals.source import sources_from_files
    from ..workflows.loose import analyze_sources

    sources = sources_from_files(
        args.images, args.confounds, args.events, args.seeds, args.reference_region, args.transforms
    )
    folder = analyze_sources(
        args.graph, sources, args.output, settings, args.frame, args.work_dir, execution_from(args)
    )
    for message in condensed(load_record(folder).warnings, [source.stem for source in sources]):
        print_warning(message)
    print(f"Results in {args.output}; open {Path(args.output) / 'report.html'}")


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


def demo(args: Namespace) -> int:
    from .demo import run_demo

    return run_demo(Path(args.output), args.participants, args.inputs_only)


def fetch(_args: Namespace) -> None:
    from ..io.templates import fetch_templates

    with _busy("Fetching templates"):
        cache = fetch_templates()
    print(f"Templates in {cache}")


def _limited(args: Namespace) -> AbstractContextManager[None]:
    return limit_resources(
        min(filter(None, (args.omp_nthreads, args.nprocs, available_cpus()))), args.mem
    )


def _busy(text: str) -> AbstractContextManager[object]:
    return Console(stderr=True).status(text)
