"""How many threads and how much memory this process may use."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from functools import cache, lru_cache, wraps
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, cast

import psutil
from threadpoolctl import ThreadpoolController

from .errors import InputError, held_warnings, warn

Item = TypeVar("Item")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
_ITEMS_PER_THREAD = 4

_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_memory: ContextVar[int | None] = ContextVar("memory", default=None)
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)
_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@dataclass(frozen=True)
class Execution:
    """How a job runs, as opposed to what it computes."""

    nprocs: int | None = None
    omp_nthreads: int | None = None
    mem_mb: float | None = None
    work_dir: str | os.PathLike[str] | None = None
    plugin_file: str | os.PathLike[str] | None = None
    write_graph: bool = False
    stop_on_first_crash: bool = False
    chunk_size: int | None = None

    @property
    def needs_nipype(self) -> bool:
        return bool(self.work_dir or self.plugin_file or self.write_graph)


@contextmanager
def limit_resources(threads: int | None = None, memory_mb: float | None = None) -> Iterator[None]:
    """Cap the threads and the memory used by the calls inside a ``with`` block.

    Parameters
    ----------
    threads : int, optional
        By default the job's CPUs. Results do not depend on it.
    memory_mb : float, optional
        Work that needs a larger array than this, in MB, is refused.

    Yields
    ------
    None

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> with ngf.limit_resources(threads=1):
    ...     energy = ngf.estimate_energy(graph, values)
    """
    thread_token = _threads.set(threads or _threads.get())
    memory_token = _memory.set(int(memory_mb * 2**20) if memory_mb else _memory.get())
    try:
        yield
    finally:
        _threads.reset(thread_token)
        _memory.reset(memory_token)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: it sums in another order with more, and results must not change.

    The limit is the whole process's, so it lasts until the last thread has left.
    """
    with _blas_lock:
        _blas_limits.append(_native_libraries(len(sys.modules)).limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


@lru_cache(maxsize=1)
def _native_libraries(_n_modules: int) -> ThreadpoolController:
    """Finding them is slow, and only an import can bring another."""
    return ThreadpoolController()


def available_cpus() -> int:
    """The CPUs of this job: the host's, narrowed by affinity and cgroup quota."""
    # joblib imports NumPy, which ``--help`` should not wait for.
    from joblib import cpu_count

    return int(cpu_count())


def available_memory() -> int:
    """The bytes of this job: the host's, narrowed by cgroups and ``limit_resources``."""
    return min(_memory.get() or _job_memory(), _job_memory())


@cache
def _job_memory() -> int:
    limits = [*_cgroup_limits("", "memory.max"), *_cgroup_limits("memory", "memory.limit_in_bytes")]
    return min([int(psutil.virtual_memory().total), *limits])


def thread_count() -> int:
    return _threads.get() or available_cpus()


def require_memory(n_bytes: float, purpose: str) -> None:
    allowed = available_memory()
    if n_bytes > allowed:
        raise InputError(
            f"{purpose} needs {n_bytes / 2**30:,.2f} GB, and {allowed / 2**30:,.2f} GB are allowed."
            " Give the job more memory (--mem), or use less data at once."
        )


def map_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """``map`` on the allowed threads. An error or Ctrl-C stops workers at their next check."""
    workers = min(thread_count(), len(items))
    if workers <= 1:
        return [function(item) for item in items]
    stop, context = threading.Event(), copy_context()
    context.run(_stop.set, stop)
    context.run(_threads.set, 1)
    with ThreadPoolExecutor(workers) as pool:
        try:
            # Each item gets the caller's limits, and its list of warnings.
            return list(pool.map(lambda item: context.copy().run(function, item), items))
        finally:
            stop.set()


def imap_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map_threads`` on a few items at a time. Warnings come in the order of the items."""

    def run(item: Item) -> tuple[Result, list[str]]:
        with held_warnings() as messages:
            return function(item), messages

    waiting = iter(items)
    while batch := list(islice(waiting, _ITEMS_PER_THREAD * thread_count())):
        for result, messages in map_threads(run, batch):
            warn(*messages)
            yield result


def check_cancelled() -> None:
    if (stop := _stop.get()) is not None and stop.is_set():
        raise KeyboardInterrupt


def cached_on_first(count: int = 1) -> Callable[[Function], Function]:
    """Keep a function's latest results on its first argument, so that they are freed with it."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def cached(owner: object, *arguments: object) -> object:
            caches = vars(owner).setdefault("_cached", _Unsaved())
            known = caches.get(function, {})
            if arguments not in known:
                known = known | {arguments: function(owner, *arguments)}
                caches[function] = dict(list(known.items())[-count:])
            return known[arguments]

        return cast(Function, cached)

    return decorate


class _Unsaved(dict[object, Any]):
    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Unsaved, ()


def _cgroup_limits(controller: str, name: str) -> Iterator[int]:
    """The number in a limit's file, at each level of our cgroup that sets that limit."""
    groups = {Path()}
    with suppress(OSError, ValueError):
        for line in CGROUP_MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                groups |= {group, *group.parents}
    for group in groups:
        with suppress(OSError, ValueError):
            limit = int((CGROUP_ROOT / controller / group / name).read_text())
            if limit > 0:
                yield limit
