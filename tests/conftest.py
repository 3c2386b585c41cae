import gc
import os
import sys

import pytest

# Whether a step lasts long enough to be shown depends on the machine.
os.environ["NGF_PROGRESS"] = "0"
# As in the commands: what the libraries make never becomes garbage.
gc.set_threshold(50_000)


def pytest_configure(config):
    # SlipCover gives its workers no --threshold, and searches all modules for each line past it.
    if tracer := getattr(sys.modules.get("slipcover.pytest_plugin"), "_slipcover_instance", None):
        tracer.d_miss_threshold = 100_000
    # The process that hands the tests out would import their libraries while the workers wait.
    if not config.getoption("numprocesses", None):
        config.pluginmanager.import_plugin("common_fixtures")


def pytest_collection_finish():
    gc.freeze()


def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.realdata)
    # At the end, a long test would leave the other workers idle.
    items.sort(key=lambda item: "browser" not in item.name)
