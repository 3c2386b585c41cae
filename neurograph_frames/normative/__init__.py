"""One person against a cohort of controls. Start at ``comparison``.

- ``norms``: the regression on the controls, and a person's z against it.
- ``reference``: the test of a map, by the rank of its largest |z| among the controls'.
- ``controls``, ``scans``, ``adjustment``: who the controls are, their data and their covariates.
- ``comparability``, ``gaps``: differences in the scan that could pass for a deviation, or hide one.
"""
