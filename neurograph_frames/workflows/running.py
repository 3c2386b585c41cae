"""Runs a workflow within the job's resources, with a progress bar, and reports what failed."""

import filecmp
import os
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline.engine import Node, Workflow

from ..errors import InputError, describe_error
from ..graphs.graph import Graph
from ..graphs.storage import save_graph
from ..interfaces import PublishResults, WriteReport
from ..interfaces.base import ERROR_FILE, Stage
from ..io.files import PathLike, reading, require_file
from ..io.frames import save_frame
from ..io.text import read_text
from ..plotting.flatmap import find_flatmap
from ..progress import advance, progress
from ..resources import Execution, available_cpus, available_memory
from ..results.publishing import publish
from ..results.record import TITLES
from ..results.working_folder import working_folder
from ..spectral.frame import Frame
from .factories import merge
from .pool import GuardedMultiProc, WorkerKilled, quiet_nipype

_LOCAL_PLUGINS = ("Linear", "MultiProc")
_LEAST_JOB_MB = 2048


def run_and_publish(
    build: Callable[[str, str | None], Workflow],
    graph: Graph | PathLike,
    frame: Frame | PathLike | None,
    output: Path,
    owner: str,
    execution: Execution,
    flatmap: PathLike | None,
) -> None:
    """Run the workflow of an analysis or a cohort, and publish its results with their report.

    ``build`` makes that workflow from the files of the graph and of any frame.
    """
    workflow = Workflow("analyze" if owner == "analysis" else owner)
    report = Node(WriteReport(title=TITLES[owner], results_at="./"), "report")
    if folder := find_flatmap(flatmap):
        report.inputs.flatmap = str(folder)
    publisher = Node(PublishResults(out_dir=str(output), owner=owner), "publish")
    with working_folder(output, execution.work_dir) as work:
        if isinstance(graph, Graph):
            graph = _kept_graph(graph, work / "graph.npz")
        if isinstance(frame, Frame):
            frame = save_frame(frame, work / "frame.json")
        steps = build(str(require_file(graph)), str(require_file(frame)) if frame else None)
        workflow.connect(steps, "outputnode.out_files", report, "in_files")
        written = (steps, "outputnode.out_files"), (report, "out_file"), (report, "other_files")
        merge(workflow, written, publisher, "in_files")
        failures = run_workflow(workflow, work, work / "crashes", execution)
        if execution.write_graph:
            publish([work / f"{workflow.name}.dot"], output, "workflow")
        for message in failures.values():
            if message.startswith("Unexpected"):
                publish(sorted((work / "crashes").iterdir()), output, "crashes")
            raise InputError(message)


def _kept_graph(graph: Graph, path: Path) -> Path:
    """Save a graph, unless the file holds it already: Nipype's cache goes by a file's time."""
    new = save_graph(graph, path.with_stem("new_graph"))
    if path.exists() and filecmp.cmp(new, path, shallow=False):
        new.unlink()
        return path
    return new.replace(path)


@quiet_nipype()
def run_workflow(
    workflow: Workflow, work_dir: Path, crash_dir: Path, execution: Execution, n_branches: int = 1
) -> dict[str, str]:
    """Run a workflow, and return what went wrong in each failed node, by its full name.

    ``n_branches`` is how many nodes could run side by side; CPUs beyond that become threads.
    """
    workflow.base_dir = str(work_dir)
    workflow.config["execution"] |= {
        "crashdump_dir": str(crash_dir),
        "crashfile_format": "txt",
        "create_report": False,
        "remove_unnecessary_outputs": False,
        "stop_on_first_crash": execution.stop_on_first_crash,
    }
    plugin, arguments = _choose_plugin(workflow, execution, n_branches)
    if execution.write_graph:
        workflow.write_hierarchical_dotfile(str(work_dir / f"{workflow.name}.dot"), colored=True)
    failed: dict[str, Path] = {}
    with progress("Running the workflow", len(_stage_nodes(workflow))):
        start, counting = os.getcwd(), copy_context()

        def on_status(node: Node, status: str) -> None:
            if status == "exception":
                failed[node.fullname] = Path(node.output_dir())
            if status == "end" and isinstance(node.interface, Stage):
                counting.run(advance)

        arguments["status_callback"] = on_status
        try:
            runner = GuardedMultiProc(arguments) if plugin == "MultiProc" else plugin
            workflow.run(runner, arguments)
        except WorkerKilled:
            raise InputError(
                "A worker process was killed, most likely for lack of memory. Give the job more"
                " memory or lower --nprocs, and run again: finished steps are kept."
            ) from None
        except Exception as error:
            if not failed:
                raise
            return {name: _failure_message(folder, error) for name, folder in failed.items()}
        finally:
            os.chdir(start)
    return {}


def _choose_plugin(
    workflow: Workflow, execution: Execution, n_branches: int
) -> tuple[str, dict[str, Any]]:
    """The plugin and its arguments. Also gives every stage its threads and memory."""
    plugin, arguments = _read_plugin(execution.plugin_file) if execution.plugin_file else (None, {})
    if plugin is None or plugin in _LOCAL_PLUGINS:
        cpus = min(
            execution.nprocs or arguments.get("n_procs") or available_cpus(), available_cpus()
        )
        threads = min(execution.omp_nthreads or max(1, cpus // n_branches), cpus)
        memory_mb = min(execution.mem_mb or float("inf"), available_memory() / 2**20)
        plugin = plugin or ("MultiProc" if n_branches > 1 and cpus >= 2 * threads else "Linear")
        arguments = {"memory_gb": memory_mb / 1024} | arguments | {"n_procs": cpus}
        workflow.config["execution"]["poll_sleep_duration"] = 0
    else:
        threads, memory_mb = execution.omp_nthreads or 1, execution.mem_mb or 0
        # The batch plugins name jobs after this, and fail where it is unset, as in containers.
        os.environ.setdefault("LOGNAME", "ngf")
    for node in _stage_nodes(workflow):
        node.n_procs = threads
        if memory_mb:
            node.inputs.memory_mb = memory_mb
        if plugin == "SLURM":
            # This plugin ignores a node's own n_procs and mem_gb.
            needs = {
                "--cpus-per-task": threads,
                "--mem": round(memory_mb or max(_LEAST_JOB_MB, 1024 * node.mem_gb)),
            }
            unset = [
                f"{flag}={value}"
                for flag, value in needs.items()
                if flag not in arguments.get("sbatch_args", "")
            ]
            node.plugin_args = {"sbatch_args": " ".join(unset)}
    return plugin, arguments


def _read_plugin(file: PathLike) -> tuple[str, dict[str, Any]]:
    from nipype.pipeline import plugins

    text = read_text(file)
    with reading(file, "YAML with plugin and plugin_args"):
        content = yaml.safe_load(text)
        name = content["plugin"]
        if not hasattr(plugins, f"{name}Plugin") or name.endswith(("Graph", "DAGMan")):
            raise InputError(
                f"plugin {name!r} is unknown, or does not wait for its jobs."
                " Try SLURM or MultiProc."
            )
        return name, dict(content.get("plugin_args") or {})


def _stage_nodes(workflow: Workflow) -> list[Node]:
    nodes = (workflow.get_node(name) for name in workflow.list_node_names())
    return [node for node in nodes if isinstance(node.interface, Stage)]


def _failure_message(folder: Path, error: Exception) -> str:
    with suppress(InputError):
        return read_text(folder / ERROR_FILE)
    if isinstance(error, OSError):
        return describe_error(error)
    return (
        f"Step {folder.name} ended without a message: check memory,"
        " free disk space and the crash file."
    )
