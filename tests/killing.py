"""Runs a command in a process that dies as a given file is about to appear."""

import os
import signal
from pathlib import Path

from neurograph_frames.cli.ngf import main
from neurograph_frames.reports import writing
from neurograph_frames.workflows.pool import worker_context


def exit_code_when_killed(ending, words):
    process = worker_context().Process(target=_run, args=(ending, [str(word) for word in words]))
    process.start()
    process.join()
    return process.exitcode


def _run(ending, words):
    rename = Path.replace

    def replace(self, target):
        if str(target).endswith(ending):
            os.kill(os.getpid(), signal.SIGKILL)
        return rename(self, target)

    Path.replace = replace
    writing.write_report = lambda _, path, *rest, **more: path.write_text("no figures") and [path]
    main(words)
