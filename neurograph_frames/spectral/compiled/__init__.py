"""The Chebyshev recurrence in Numba, on blocks of signals."""
