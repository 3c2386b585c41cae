"""What each ``ngf`` command does. Each imports only what it needs."""

import json
import shlex
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError, held_warnings, print_paragraphs, print_warning
from ..graphs.kinds import build_graph
from ..graphs.storage import holds_graph, is_no_graph, load_graph, save_graph
from ..io.files import refuse_overwriting
from ..io.images.opening import as_list, file_names
from ..io.names import split_extension
from ..model.options import model_among
from ..progress import progress
from ..resources import available_cpus, limit_resources
from ..results.manifest import is_a_result
from ..settings import READING_SETTINGS, SETTING_NAMES, flag_name, resolve_settings
from .options import execution_from, settings_from

if TYPE_CHECKING:
    from ..api.jobs import Job
    from ..pipelines.planning import Pending
    from ..results.result import Result

_COMPANIONS = "confounds", "events", "seeds", "reference_region", "transforms"


def graph(args: Namespace) -> None:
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
    if (output := Path(args.output)).exists() and (is_a_result(output) or not holds_graph(output)):
        raise InputError(
            f"{output}: this file belongs to some results, or is no graph. Write elsewhere."
        )
    with progress("Building the graph"):
        built = build_graph(args.kind, **options)
        save_graph(built, args.output)
    alpha = f", alpha {built.details['alpha']:g}" if "alpha" in built.details else ""
    print(f"Graph in {args.output}: {built.n_vertices:,} vertices, {built.n_edges:,} edges{alpha}")


def analyze(args: Namespace) -> None:
    from ..api.jobs import analysis_job
    from ..signals.inputs import sources_from, with_companions

    job, sources = _job(args), with_companions(sources_from(args.images), **_companions(args))
    with _limited(args):
        result = analysis_job(job, sources)
    _finish(args, result)


def group(args: Namespace) -> None:
    from ..api.jobs import cohort_job, default_graph
    from ..people.matching import is_pattern

    if args.results:
        return _refit(args)
    if args.graph and (is_pattern(args.graph) or is_no_graph(args.graph)):
        args.graph, args.images = None, [args.graph, *(args.images or ())]
    if not (args.images or args.table):
        raise InputError("Give images, --table or both, after any graph. Or give --from.")
    job, model = _job(args), model_among(vars(args))
    if args.graph is None:
        with _limited(args):
            graph = default_graph(args.images or [], args.table, job.settings, _companions(args))
        job = replace(job, graph=graph)
        print(
            "No graph was named, so the maps are read on the cortex of fsaverage5. Volumes are"
            " taken to be in MNI space.",
            flush=True,
        )
    with _limited(args):
        pending = cohort_job(
            job, args.images or [], args.table, model, args.regions, _companions(args)
        )
    _run_cohort(args, pending)


def _run_cohort(args: Namespace, pending: "Pending") -> None:
    """Show what was understood, and then do the long work."""
    from ..model.description import WEIGHT, description_paragraphs

    if args.dry_run:
        shown = pending.plan.design.filter(regex=rf"^(?!{WEIGHT}|.*\]$)").dropna(axis=1, how="all")
        # The source tells a stack's volumes apart, and otherwise repeats the file.
        is_stack = shown["file"].dropna().duplicated().any()
        if not is_stack:
            shown = shown.drop(columns="source", errors="ignore")
        print(shown.fillna("").to_string(index=False))
    print_paragraphs(description_paragraphs(pending.plan.description))
    if not args.dry_run:
        with _limited(args):
            result = pending.run()
        _finish(args, result)


def _refit(args: Namespace) -> None:
    from ..api.jobs import publish_job, safe_folder
    from ..pipelines.refit import plan_refit
    from ..results.output_folder import check_output_folder
    from ..results.record import load_record
    from ..results.result import SavedResult

    earlier, options = SavedResult(load_record(args.results)), vars(args)
    seed, measured = options.pop("random_seed", None), earlier.settings
    typed = resolve_settings(measured, {k: v for k, v in options.items() if k in SETTING_NAMES})
    fixed = [flag_name(n) for n in SETTING_NAMES if getattr(typed, n) != getattr(measured, n)]
    fixed += [name for name in ("graph", "images") if options[name]]
    fixed += [flag_name(name) for name in ("frame", *_COMPANIONS) if options[name]]
    if fixed:
        raise InputError(
            f"--from keeps what was measured, and cannot take other {', '.join(fixed)}. Leave"
            " that out, or run on the images again."
        )
    if execution_from(args).needs_nipype:
        print_warning("--from runs as one step, without --work-dir, --use-plugin or --write-graph.")
    check_output_folder(args.output, [earlier.record.file, Path(args.results, "results")])
    graph_file, inputs = earlier.record.path("graph.npz"), [args.table, *args.regions]
    new = earlier.record.fingerprints
    folder = safe_folder(args.output, "group", graph_file, (), inputs, new)
    with _limited(args):
        pending = plan_refit(earlier, model_among(vars(args)), args.table, args.regions, seed)
    work = partial(publish_job, pending.run, folder, args.flatmap, graph_file)
    _run_cohort(args, replace(pending, work=work))


def deviations(args: Namespace) -> None:
    from ..api.jobs import publish_job, safe_folder
    from ..normative.comparison import find_deviations
    from ..normative.request import Request, fingerprints_of
    from ..results.output_folder import check_output_folder
    from ..results.record import DEVIATIONS, load_record
    from ..results.result import SavedResult
    from ..wording.deviations import deviation_findings
    from ..wording.quantities import about_places, warnings_of

    reference = SavedResult(load_record(args.results))
    request = Request(**{item.name: getattr(args, item.name) for item in fields(Request)})
    with held_warnings(), _limited(args):
        sources, people = request.inputs(reference)
    check_output_folder(args.output, [reference.record.file])
    graph_file = reference.record.path("graph.npz")
    new = fingerprints_of(reference, sources, people) or None
    folder = safe_folder(args.output, DEVIATIONS, graph_file, sources, [args.table], new)
    with _limited(args):
        compute = partial(find_deviations, reference, request)
        result = publish_job(compute, folder, graph=graph_file)
    for message in warnings_of(result):
        print_warning(message)
    print_paragraphs(deviation_findings(result))
    for sentence in about_places(result):
        print(sentence)
    print(f"Results in {args.output}; open {Path(args.output) / 'report.html'}")


def compare(args: Namespace) -> None:
    from ..api.jobs import publish_job, safe_folder
    from ..correlation.request import plan_comparison
    from ..results.output_folder import check_output_folder
    from ..results.record import CORRELATIONS
    from ..wording.correlations import correlation_findings
    from ..wording.findings import HOW_TO_READ, print_answers
    from ..wording.quantities import warnings_of

    reading = {name: getattr(args, name) for name in READING_SETTINGS}
    contrasts = args.contrast, args.other_contrast
    comparison = plan_comparison(args.results, args.maps, *contrasts, args.transforms, **reading)
    cohorts = filter(None, [comparison.cohort, comparison.other])
    check_output_folder(args.output, [cohort.record.file for cohort in cohorts])
    graph_file = comparison.cohort.record.path("graph.npz")
    folder = safe_folder(args.output, CORRELATIONS, graph_file, comparison.sources)
    with _limited(args):
        result = publish_job(comparison.run, folder, graph=graph_file)
    for message in warnings_of(result):
        print_warning(message)
    print_answers(correlation_findings(result))
    print(f"{HOW_TO_READ}\nResults in {args.output}; open {Path(args.output) / 'report.html'}")


def reconstruct(args: Namespace) -> None:
    from ..pipelines.reconstruction import reconstruct_images

    with _limited(args), progress("Reconstructing"):
        reconstruct_images(args.results, args.output)
    print(f"Results in {args.output}")


def smooth(args: Namespace) -> None:
    from ..signals.smoothing import smooth_image

    with _limited(args), progress("Smoothing"):
        written = smooth_image(
            load_graph(args.graph),
            args.images,
            args.tau,
            args.output,
            transforms=args.transforms,
            ignore_space=args.ignore_space,
            missing_value=args.missing_value,
            row_order=args.row_order,
            flip_unoriented=args.flip_unoriented,
        )
    print(f"Results in {' and '.join(map(str, as_list(written)))}")


def eigenmodes(args: Namespace) -> None:
    from ..pipelines.eigenmodes import write_eigenmodes
    from ..results.output_folder import check_output_folder
    from ..results.publishing import publish
    from ..results.working_folder import working_folder

    folder, stem = check_output_folder(args.output, []), split_extension(args.graph)[0]
    with progress("Solving for eigenmodes"), working_folder(folder, None) as work:
        files = write_eigenmodes(load_graph(args.graph), args.count, work / stem)
        publish(files, folder, "eigenmodes", move=True, add=True)
    print(f"Results in {args.output}")


def info(args: Namespace) -> None:
    from .info import describe_file

    described = describe_file(args.file)
    for name, value in described.items():
        if value not in (None, [], {}):
            print(
                f"{name.replace('_', ' '):<23}",
                value if isinstance(value, str) else json.dumps(value, ensure_ascii=False),
            )
    if "participants" in described:
        from ..model.description import description_paragraphs
        from ..results.cohort_record import CohortFacts
        from ..results.record import load_record
        from ..results.result import SavedResult
        from ..wording.findings import print_findings

        result = SavedResult(load_record(args.file))
        print_paragraphs(description_paragraphs(CohortFacts.of(result.record).plan))
        print_findings(result)


def demo(args: Namespace, run_ngf: Callable[[Sequence[str]], int]) -> int:
    """Runs the commands that a user would, and shows each."""
    from ..demo.script import planted_and_found, write_demo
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
    if args.participants:
        print_paragraphs(planted_and_found(Path(args.output)))
    return 0


def fetch(_args: Namespace) -> None:
    from ..io.templates import fetch_templates

    with progress("Fetching templates"):
        cache = fetch_templates()
    print(f"Templates in {cache}")


def _companions(args: Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in _COMPANIONS}


def _job(args: Namespace) -> "Job":
    from ..api.jobs import Job

    settings = settings_from(args)
    return Job(args.graph, settings, args.frame, args.output, execution_from(args), args.flatmap)


def _finish(args: Namespace, result: "Result") -> None:
    from ..wording.findings import print_findings
    from ..wording.quantities import about_places, warnings_of

    for message in warnings_of(result, result.announced):
        print_warning(message)
    if result.record.is_cohort:
        print_findings(result)
        for sentence in about_places(result):
            print(sentence)
    print(f"Results in {args.output}; open {Path(args.output) / 'report.html'}")


def _limited(args: Namespace) -> AbstractContextManager[None]:
    return limit_resources(
        min(filter(None, (args.omp_nthreads, args.nprocs, available_cpus()))), args.mem
    )
