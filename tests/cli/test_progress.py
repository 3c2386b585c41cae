"""Long steps show how far they are."""

import io
import sys
import threading
import time

import pytest

from neurograph_frames import progress


class Watched(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty, self.halfway = lambda: is_terminal, threading.Event()

    def write(self, text):
        if "50%" in text:
            self.halfway.set()
        return super().write(text)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_bar_on_a_terminal_and_lines_in_a_log(monkeypatch, is_terminal):
    monkeypatch.delenv("NGF_PROGRESS")
    monkeypatch.setattr(sys, "stderr", stream := Watched(is_terminal))
    with progress.progress("Brief"):
        pass
    assert not stream.getvalue()
    for name in "_DELAY", "_LINE_INTERVAL":
        monkeypatch.setattr(progress, name, 0.01)
    with progress.progress("Testing", 4):
        with progress.progress("Inner", 1):
            progress.advance()
        progress.advance(2)
        assert stream.halfway.wait(30)
    text = stream.getvalue()
    assert "Testing" in text and "Inner" not in text
    assert ("\n" in text) != is_terminal


@pytest.mark.parametrize(("setting", "n_lines"), [("", 1), ("0", 0)])
def test_a_log_is_not_flooded_and_can_be_silenced(monkeypatch, setting, n_lines):
    monkeypatch.setenv("NGF_PROGRESS", setting)
    monkeypatch.setattr(sys, "stderr", stream := Watched(is_terminal=False))
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    with progress.progress("Building"):
        for _ in progress.counted(range(100)):
            time.sleep(0.01)
    assert stream.getvalue().count("Building") == n_lines
