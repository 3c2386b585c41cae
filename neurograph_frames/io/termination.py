"""Lets a job clean up when a scheduler or a closed terminal ends it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


class Terminated(BaseException):
    """Like ``KeyboardInterrupt``, it passes every handler of errors."""


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into an exception, and afterwards let them end the process.

    A program's own handlers stay. Only the main thread can have any.
    """
    received: list[int] = []

    def unwind(number: int, _frame: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise Terminated

    is_main = threading.current_thread() is threading.main_thread()
    try:
        with ExitStack() as handlers:
            for number in signal.SIGTERM, signal.SIGHUP:
                if is_main and signal.getsignal(number) is signal.SIG_DFL:
                    handlers.callback(signal.signal, number, signal.signal(number, unwind))
            yield
    finally:
        if received:
            signal.raise_signal(received[0])
