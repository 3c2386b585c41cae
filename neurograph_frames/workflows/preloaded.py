"""What the server of workers loads once, so that each worker starts with it. Import it nowhere."""

from importlib import import_module

from ..spectral.recurrence import compiler_fault
from .pool import prepare_child

prepare_child()
for name in "..interfaces.cohort_steps", "..reports.writing", "nilearn.signal":
    import_module(name, __package__)
# This also starts Numba, which takes as long as its import.
compiler_fault()
