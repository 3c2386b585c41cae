"""What the server of workers loads once, so that each worker starts with it."""

import gc
from importlib import import_module

gc.set_threshold(50_000)
for name in "..interfaces.group", "..reports.writing", "nilearn.signal":
    import_module(name, __package__)
# This also starts Numba, which takes as long as its import.
import_module("..spectral.recurrence", __package__).compiler_fault()
