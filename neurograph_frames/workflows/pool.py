"""Nipype's MultiProc, made to notice at once a worker that is done or killed."""

import gc
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from multiprocessing.context import ForkServerContext
from typing import Any

from nipype.pipeline.plugins import MultiProcPlugin

_LONGEST_WAIT = 1.0


class WorkerKilled(BaseException):
    """Not an ``Exception``, so that it passes Nipype's handlers and ends the run."""


def worker_context() -> ForkServerContext:
    """Start workers from a server: forking a threaded parent is unsafe, and importing is slow."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([f"{__package__}.preloaded"])
    return context


class GuardedMultiProc(MultiProcPlugin):
    pool: ProcessPoolExecutor

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__({"raise_insufficient": False} | plugin_args)
        self.pool.shutdown()
        self.pool = ProcessPoolExecutor(
            self.processors, worker_context(), initializer=_prepare_worker
        )

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        # The scheduler collects garbage on every round, which would cost a core's whole time.
        gc.freeze()
        try:
            super().run(graph, config, updatehash)
        except BrokenProcessPool as error:
            raise WorkerKilled from error
        finally:
            gc.unfreeze()
            for process in list((self.pool._processes or {}).values()):
                process.kill()
            self.pool.shutdown(cancel_futures=True)

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        """Then sleeps until a step ends. Polling would leave workers idle and keep a core busy."""
        finished = self._n_finished()
        super()._send_procs_to_workers(updatehash, graph)
        # A step that was cached, or that ran here, may have made others ready.
        if self._n_finished() == finished:
            wait(self._task_obj.values(), _LONGEST_WAIT, FIRST_COMPLETED)

    def _n_finished(self) -> int:
        return int((self.proc_done & ~self.proc_pending).sum())

    def _async_callback(self, args: Future[Any]) -> None:
        """``_get_result`` asks the future itself, where its failure is not swallowed."""

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        try:
            return future.result() if future.done() else None
        except BrokenProcessPool as error:
            raise WorkerKilled from error


@contextmanager
def quiet_nipype() -> Iterator[None]:
    """Our own messages say what happened. The caller's logging is left as it was."""
    loggers = [logging.getLogger(f"nipype.{name}") for name in ("workflow", "interface", "utils")]
    with ExitStack() as restoring:
        for logger in loggers:
            restoring.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


def prepare_child() -> None:
    """Leave Ctrl-C and the progress to the parent, and collect garbage as rarely as it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["NGF_PROGRESS"] = "0"
    gc.set_threshold(50_000)


def _prepare_worker() -> None:
    """If the parent is killed, its workers must not go on writing."""

    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    prepare_child()
    threading.Thread(target=exit_with_parent, daemon=True).start()
    logging.disable(logging.ERROR)
    # Nipype collects after each step, and the libraries' objects never become garbage.
    gc.freeze()
