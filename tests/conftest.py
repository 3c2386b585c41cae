import gc
import os
import sys

import pytest

# Whether a step lasts long enough to be shown depends on the machine.
os.environ["NGF_PROGRESS"] = "0"
# What the libraries make never becomes garbage.
gc.set_threshold(50_000)


def pytest_configure(config):
    hands_tests_out = bool(config.getoption("numprocesses", None))
    for tracer in (finder.sci for finder in sys.meta_path if hasattr(finder, "sci")):
        # SlipCover gives workers no --threshold, and searches all modules for each line past it.
        tracer.d_miss_threshold = 100_000
        # The workers list the files that never ran, which this process would compile once more.
        tracer.source = None if hands_tests_out else tracer.source
    # That process would also import the tests' libraries while the workers wait.
    if not hands_tests_out:
        config.pluginmanager.import_plugin("common_fixtures")


def pytest_collection_finish():
    gc.freeze()


def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.realdata)
    # At the end, a long test would leave the other workers idle.
    items.sort(key=lambda item: "browser" not in item.name)
