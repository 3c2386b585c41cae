"""Runs a workflow within the job's resources, with a progress bar, and reports what failed."""

import os
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from nipype.pipeline.engine import Workflow
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from ..errors import InputError, describe_error
from ..graphs.storage import keep_graphs
from ..interfaces.base import ERROR_FILE, Stage
from ..io.files import PathLike, reading
from ..io.text import read_text
from ..resources import available_cpus, available_memory
from .pool import GuardedMultiProc, WorkerKilled, quiet_nipype

_LOCAL_PLUGINS = ("Linear", "MultiProc")
_LEAST_JOB_MB = 2048


@dataclass(frozen=True)
class Execution:
    """How to run, as opposed to what to compute."""

    nprocs: int | None = None
    omp_nthreads: int | None = None
    mem_mb: float | None = None
    plugin_file: PathLike | None = None
    write_graph: bool = False
    stop_on_first_crash: bool = False
    progress: bool = False


@quiet_nipype()
def run_workflow(
    workflow: Workflow, work_dir: Path, crash_dir: Path, execution: Execution, n_branches: int = 1
) -> dict[str, str]:
    """Returns what went wrong in each failed node, by the node's full name.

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
    columns = (
        TextColumn("{task.description:<12}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    console, start = Console(stderr=True), os.getcwd()
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not (execution.progress and console.is_terminal),
    ) as bar:
        task = bar.add_task("starting", total=len(_stage_nodes(workflow)))

        def on_status(node: Any, status: str) -> None:
            if status == "exception":
                failed[node.fullname] = Path(node.output_dir())
            if isinstance(node.interface, Stage):
                bar.update(task, description=node.name, advance=int(status == "end"))

        arguments["status_callback"] = on_status
        try:
            runner = GuardedMultiProc(arguments) if plugin == "MultiProc" else plugin
            context = copy_context()
            context.run(keep_graphs)
            context.run(workflow.run, runner, arguments)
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


def _stage_nodes(workflow: Workflow) -> list[Any]:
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
