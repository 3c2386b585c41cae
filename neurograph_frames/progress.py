"""Shows how far a long step is: as a bar on a terminal or in a notebook, and as lines in a log."""

import os
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TextIO, TypeVar

Item = TypeVar("Item")

_DELAY, _BAR_INTERVAL, _LINE_INTERVAL = 3.0, 0.2, 20.0
"""Seconds. A step that is over before the first shows nothing."""
_BAR = "{desc} {percentage:3.0f}% |{bar:30}| {elapsed}"


@dataclass
class _Step:
    title: str
    total: float | None
    done: float = 0


_current: ContextVar[_Step | None] = ContextVar("step", default=None)


@contextmanager
def progress(title: str, total: float | None = None) -> Iterator[None]:
    """Mark a step, of which ``advance`` counts up to ``total``. Steps inside it are not shown."""
    step, over, display = _Step(title, total), threading.Event(), None
    if _current.get() is None and os.environ.get("NGF_PROGRESS") != "0":
        display = threading.Thread(target=_show, args=(step, over, sys.stderr), daemon=True)
        display.start()
    token = _current.set(step)
    try:
        yield
    finally:
        _current.reset(token)
        over.set()
        if display is not None:
            display.join()


def advance(amount: float = 1) -> None:
    if (step := _current.get()) is not None:
        step.done += amount


def counted(items: Iterable[Item]) -> Iterator[Item]:
    """Give the items, and ``advance`` by one after each."""
    for item in items:
        yield item
        advance()


def _show(step: _Step, over: threading.Event, stream: TextIO) -> None:
    """Keep a bar up to date. It has a thread, since many steps are one call that counts nothing."""
    from tqdm import tqdm

    # A closed or full log must not end the work.
    with suppress(OSError, ValueError, AttributeError):
        layout, interval = _BAR if step.total else "{desc} {elapsed}", _BAR_INTERVAL
        if not (stream.isatty() or "ipykernel" in sys.modules):
            layout, interval = f"{layout}\n", _LINE_INTERVAL
        with tqdm(
            desc=step.title,
            total=step.total,
            file=stream,
            bar_format=layout,
            delay=_DELAY,
            mininterval=0,
            miniters=0,
            leave=False,
        ) as bar:
            over.wait(_DELAY)
            while not over.is_set():
                bar.update(min(step.done, step.total or 0) - bar.n)
                over.wait(interval)
