"""Graph spectra on plain arrays: operators, kernels, energy, frame design and filtering."""
