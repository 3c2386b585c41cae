"""One person against a cohort of controls. Start at ``comparison``.

- ``request``, ``measuring``: whom to compare, and their maps.
- ``controls``, ``scans``, ``adjustment``: who the controls are, their data and their covariates.
- ``norms``, ``reference``: the regression on the controls, and a person's z against it.
- ``statistics``, ``ranking``: the focal and the diffuse statistic of z, and p from their ranks.
- ``deviation``: the test of one map. ``focal``, ``diffuse`` and ``sides`` say where it deviates.
- ``comparability``, ``gaps``: differences in the scan that could pass for a deviation, or hide one.
- ``person``: one person's rows of each table, and their images.
"""
