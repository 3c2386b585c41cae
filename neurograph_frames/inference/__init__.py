"""Permutation tests of a measured cohort: of its measures, its foci and its scales.

Every test fits the linear model of ``model.regression`` and takes its null distribution from one
shared set of sign flips, which are called permutations throughout. Start at ``all_tests``.

- ``permutation``: the sign flips, and the corrections ``p_fwe`` and ``p_study``.
- ``testing``: fits one contrast to a table's columns or to an image.
- ``measure_tests``, ``foci``, ``scales``: the tests of measures, of places and of spectra.
- ``extent``, ``peaks``: how far a finding reaches, and its regions.
- ``ruler``, ``scores``, ``accuracy``: how far each person shows an effect.
- ``maxima``, ``flipping``, ``screening``: the null distribution of an image's largest |t|.
- ``skew``, ``registration``, ``scan_differences``: guards against false findings.
- ``band_images``, ``places``, ``widths``: descriptive t images, names of places, and smoothing.
"""
