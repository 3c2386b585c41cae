"""Runs commands, without their figures, in processes that start with the libraries loaded."""

import os
import signal
import sys
from pathlib import Path

from neurograph_frames.reports import page
from neurograph_frames.workflows.pool import worker_context


def started(main, words, dies_before=None):
    """Give the running process. It may die as the file with a given ending is about to appear."""
    process = worker_context().Process(target=_run, args=(main, [*map(str, words)], dies_before))
    process.start()
    return process


def exit_code(process):
    process.join()
    return process.exitcode


def _run(main, words, ending):
    rename = Path.replace

    def replace(self, target):
        if str(target).endswith(ending):
            os.kill(os.getpid(), signal.SIGKILL)
        return rename(self, target)

    page.draw_blocks = lambda *_: []
    if ending:
        Path.replace = replace
    sys.exit(main(words))
