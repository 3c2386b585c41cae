"""The compiled inner loop of the image tests: the largest |t| under thousands of sign flips.

It computes what ``maxima.plain_maxima`` specifies, and adds no statistics of its own.

Six people's signs can fall in 64 ways, so their 64 sums are tabled once for a tile of vertices, and
a permutation then takes one addition for six people. Every permutation's effect is first summed
roughly, in 16 bits, and then its variance, term by term, for as long as the effect could matter.
Only the few permutations that are left are worked out exactly.
"""

import numpy as np
from numba import uint64

from ..spectral.compiled.lanes import (
    add,
    any_above,
    converted,
    fma,
    largest_magnitude,
    load,
    maximum,
    multiply,
    splat,
    store,
    subtract,
)
from ..spectral.compiling import compiled

TILE, BITS, TABLES = 32, 6, 4
"""Vertices side by side; people to a table; and tables that the fastest cache holds at once."""
_WIDTH, _WAYS = (0,) * TILE, 2**BITS
_TINY = np.finfo(np.float32).eps


@compiled
def scan_tiles(
    tiles: np.ndarray,
    second: np.ndarray,
    bounds: np.ndarray,
    units: np.ndarray,
    leads: np.ndarray,
    codes: np.ndarray,
    largest: np.ndarray,
) -> None:
    """Raise each permutation's ``largest`` |t|.

    ``tiles`` are ``Flips.terms``, (n_tiles, n_terms, n_rows, TILE). With a ``second`` mirror's, the
    statistic is the |t| that both confirm. ``codes`` are the signs, of shape (n_steps,
    n_permutations, TABLES). The effect and each term that lowers the variance have their
    ``bounds``, and as ``units`` the step and the error of their rough sums. A tile's ``leads`` are
    each mirror's lead, and the size of the first's.
    """
    n_tiles, n_permutations, n_lowering = len(tiles), len(largest), bounds.shape[1] - 1
    listed, work = (
        np.empty(n_permutations, np.uint32),
        np.empty((5, n_permutations, TILE), np.float32),
    )
    effects, variances, others, spreads, sums = work[0], work[1], work[2], work[3], work[4]
    tables = np.empty((TABLES * _WAYS, TILE), np.float32)
    rough_rows = np.empty((tiles.shape[2], TILE), np.int16)
    rough_tables, rough = np.empty(tables.shape, np.int16), np.empty(sums.shape, np.int16)
    zero, ones = splat(0, work, _WIDTH), splat(1, work, _WIDTH)
    for turn in range(n_tiles):
        # Far-flung tiles first, so that each permutation's largest soon spares most of the others.
        tile = turn * 1_000_003 % n_tiles
        tile_leads, candidates = leads[tile], listed[:n_permutations]
        for permutation in range(n_permutations):
            listed[permutation] = permutation
        for done in range(n_lowering + 1):
            unit, error = units[tile, done, 0], units[tile, done, 1]
            rows, inverse = tiles[tile, done], splat(1 / unit, work, _WIDTH)
            for row in range(len(rows)):
                scaled = multiply(load(rows, row, _WIDTH), inverse)
                store(rough_rows, row, converted(scaled, rough_rows))
            _signed_sums(rough_rows, codes, candidates, rough_tables, rough)
            if not done:
                n_kept = _screen(rough, unit, error, bounds[tile, 0], tile_leads, largest, listed)
                candidates = listed[:n_kept]
            fixed, slope = load(bounds[tile, done], 0, _WIDTH), load(bounds[tile, done], 1, _WIDTH)
            step, margin, n_kept = splat(unit, work, _WIDTH), splat(error, work, _WIDTH), 0
            for row in range(uint64(len(candidates))):
                permutation = candidates[row]
                part = converted(load(rough, row if done else uint64(permutation), _WIDTH), work)
                part = fma(maximum(part, subtract(zero, part)), step, margin)
                squared, variance = multiply(part, part), ones
                if done:
                    variance = subtract(load(variances, row, _WIDTH), squared)
                    squared = load(effects, row, _WIDTH)
                bar = splat(largest[permutation], work, _WIDTH)
                bar = maximum(subtract(bar, load(tile_leads, 2, _WIDTH)), zero)
                bar = multiply(bar, bar)
                reach = multiply(squared, fma(bar, slope, ones))
                if any_above(reach, multiply(bar, subtract(variance, fixed))):
                    store(effects, n_kept, squared)
                    store(variances, n_kept, variance)
                    listed[n_kept] = permutation
                    n_kept += 1
            candidates = listed[:n_kept]
        _exact_sums(tiles[tile], n_lowering, codes, candidates, tables, sums, effects, variances)
        if len(second):
            _exact_sums(second[tile], n_lowering, codes, candidates, tables, sums, others, spreads)
        for row in range(len(candidates)):
            permutation = candidates[row]
            least = largest[permutation]
            for lane in range(TILE):
                plain, spread = effects[row, lane], max(variances[row, lane], _TINY)
                if plain * plain <= max(least - tile_leads[2, lane], np.float32(0)) ** 2 * spread:
                    continue
                t = plain / np.sqrt(spread) + tile_leads[0, lane]
                size = abs(t)
                if len(second):
                    other = others[row, lane] / np.sqrt(max(spreads[row, lane], _TINY))
                    size = min(
                        size, other + tile_leads[1, lane] if t > 0 else -other - tile_leads[1, lane]
                    )
                largest[permutation] = max(largest[permutation], size)


@compiled
def _screen(
    effects: np.ndarray,
    unit: float,
    error: float,
    bounds: np.ndarray,
    leads: np.ndarray,
    largest: np.ndarray,
    listed: np.ndarray,
) -> int:
    """List and count the permutations whose rough effect could matter in a tile's worst lane."""
    fixed = slope = lead = zero = np.float32(0)
    for lane in range(TILE):
        fixed, slope = max(fixed, bounds[0, lane]), max(slope, bounds[1, lane])
        lead = max(lead, leads[2, lane])
    count, unity = 0, np.float32(1)
    for permutation in range(uint64(len(largest))):
        effect = np.float32(largest_magnitude(load(effects, permutation, _WIDTH))) * unit + error
        bar = max(largest[permutation] - lead, zero)
        listed[uint64(count)] = permutation
        count += effect * effect * (bar * bar * slope + unity) > bar * bar * (unity - fixed)
    return count


@compiled
def _exact_sums(
    terms: np.ndarray,
    n_lowering: int,
    codes: np.ndarray,
    permutations: np.ndarray,
    tables: np.ndarray,
    sums: np.ndarray,
    effects: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Work out a tile's effects and variances in some permutations, as ``Fit.flipped`` does."""
    _signed_sums(terms[0], codes, permutations, tables, effects)
    for term in range(1, len(terms)):
        _signed_sums(terms[term], codes, permutations, tables, sums)
        sign, ones = splat(-1 if term <= n_lowering else 1, sums, _WIDTH), splat(1, sums, _WIDTH)
        for row in range(len(permutations)):
            part, variance = load(sums, row, _WIDTH), load(variances, row, _WIDTH)
            store(variances, row, fma(multiply(sign, part), part, variance if term > 1 else ones))


@compiled
def _signed_sums(
    rows: np.ndarray,
    codes: np.ndarray,
    permutations: np.ndarray,
    tables: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum a tile's rows with the signs of some permutations."""
    zero = splat(0, rows, _WIDTH)
    for step in range(len(codes) if len(permutations) else 0):
        for table in range(TABLES):
            first, start, total = (step * TABLES + table) * BITS, table * _WAYS, zero
            for bit in range(BITS):
                total = add(total, load(rows, first + bit, _WIDTH))
            store(tables, start, total)
            for bit in range(BITS):
                value = load(rows, first + bit, _WIDTH)
                value = add(value, value)
                for way in range(start, start + (1 << bit)):
                    store(tables, way + (1 << bit), subtract(load(tables, way, _WIDTH), value))
        step_codes = codes[step]
        for row in range(uint64(len(permutations))):
            total, permutation = load(sums, row, _WIDTH) if step else zero, permutations[row]
            for table in range(TABLES):
                total = add(total, load(tables, step_codes[permutation, table], _WIDTH))
            store(sums, row, total)
