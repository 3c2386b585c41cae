"""What the server of workers loads once, so that each worker starts with it. Import it nowhere."""

from contextlib import suppress
from importlib import import_module

import numpy as np

from ..errors import InputError
from ..resources import limit_resources
from ..spectral.laplacian import Laplacian
from ..spectral.recurrence import apply_polynomials
from .pool import prepare_child

prepare_child()
for name in "..interfaces.cohort_steps", "..reports.writing", "nilearn.signal":
    import_module(name, __package__)
# Starting Numba takes as long as importing it, and nearly every job needs the kernel for 32
# signals. An error here would end the server; a step meets it again, and reports it.
with suppress(InputError, OSError), limit_resources(threads=1):
    pair = Laplacian(np.array([[0.0, 1], [1, 0]]), lmax=2.0)
    apply_polynomials(pair, np.ones((1, 2)), np.eye(2, 32), "float32")
