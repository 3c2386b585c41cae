"""What the server of workers loads once, so that each worker starts with it. Import it nowhere."""

import gc
import os
import signal
from importlib import import_module

# The parent shows the progress, and handles Ctrl-C.
os.environ["NGF_PROGRESS"] = "0"
signal.signal(signal.SIGINT, signal.SIG_IGN)
gc.set_threshold(50_000)
for name in "..interfaces.group", "..reports.writing", "nilearn.signal":
    import_module(name, __package__)
# This also starts Numba, which takes as long as its import.
import_module("..spectral.recurrence", __package__).compiler_fault()
