"""The compiled inner loop of the image tests: t under thousands of sign flips.

Six people's signs can fall in 64 ways, so their 64 sums are tabled once for a tile of vertices,
and a draw then takes one addition for six people. Every draw's effect is first summed roughly, in
16 bits, and then its variance, term by term, for as long as the effect could matter. Only the few
draws that are left are worked out exactly.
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
    """Raise each draw's ``largest`` |t|.

    ``tiles`` are ``Flips.terms``, (n_tiles, n_terms, n_rows, TILE). With a ``second`` mirror's, the
    statistic is the |t| that both bear out. ``codes`` are the signs, (n_steps, n_draws, TABLES).
    The effect and each term that lowers the variance have their ``bounds``, and as ``units`` the
    step and the error of their rough sums. A tile's ``leads`` are each mirror's lead, and the size
    of the first's.
    """
    n_tiles, n_draws, n_lowering = len(tiles), len(largest), bounds.shape[1] - 1
    listed, work = np.empty(n_draws, np.uint32), np.empty((5, n_draws, TILE), np.float32)
    effects, variances, others, spreads, sums = work[0], work[1], work[2], work[3], work[4]
    tables = np.empty((TABLES * _WAYS, TILE), np.float32)
    rough_rows = np.empty((tiles.shape[2], TILE), np.int16)
    rough_tables, rough = np.empty(tables.shape, np.int16), np.empty(sums.shape, np.int16)
    zero, one = splat(0, work, _WIDTH), splat(1, work, _WIDTH)
    for turn in range(n_tiles):
        # Far-flung tiles first, so that each draw's largest soon spares most of the others.
        tile = turn * 1_000_003 % n_tiles
        own, some = leads[tile], listed[:n_draws]
        for draw in range(n_draws):
            listed[draw] = draw
        for done in range(n_lowering + 1):
            unit, error = units[tile, done, 0], units[tile, done, 1]
            rows, inverse = tiles[tile, done], splat(1 / unit, work, _WIDTH)
            for row in range(len(rows)):
                scaled = multiply(load(rows, row, _WIDTH), inverse)
                store(rough_rows, row, converted(scaled, rough_rows))
            _signed_sums(rough_rows, codes, some, rough_tables, rough)
            if not done:
                n_kept = _screen(rough, unit, error, bounds[tile, 0], own, largest, listed)
                some = listed[:n_kept]
            fixed, slope = load(bounds[tile, done], 0, _WIDTH), load(bounds[tile, done], 1, _WIDTH)
            step, margin, n_kept = splat(unit, work, _WIDTH), splat(error, work, _WIDTH), 0
            for row in range(uint64(len(some))):
                draw = some[row]
                part = converted(load(rough, row if done else uint64(draw), _WIDTH), work)
                part = fma(maximum(part, subtract(zero, part)), step, margin)
                squared, variance = multiply(part, part), one
                if done:
                    variance = subtract(load(variances, row, _WIDTH), squared)
                    squared = load(effects, row, _WIDTH)
                bar = splat(largest[draw], work, _WIDTH)
                bar = maximum(subtract(bar, load(own, 2, _WIDTH)), zero)
                bar = multiply(bar, bar)
                reach = multiply(squared, fma(bar, slope, one))
                if any_above(reach, multiply(bar, subtract(variance, fixed))):
                    store(effects, n_kept, squared)
                    store(variances, n_kept, variance)
                    listed[n_kept] = draw
                    n_kept += 1
            some = listed[:n_kept]
        _exact_sums(tiles[tile], n_lowering, codes, some, tables, sums, effects, variances)
        if len(second):
            _exact_sums(second[tile], n_lowering, codes, some, tables, sums, others, spreads)
        for row in range(len(some)):
            draw = some[row]
            least = largest[draw]
            for lane in range(TILE):
                plain, spread = effects[row, lane], max(variances[row, lane], _TINY)
                if plain * plain <= max(least - own[2, lane], np.float32(0)) ** 2 * spread:
                    continue
                t = plain / np.sqrt(spread) + own[0, lane]
                size = abs(t)
                if len(second):
                    other = others[row, lane] / np.sqrt(max(spreads[row, lane], _TINY))
                    size = min(size, other + own[1, lane] if t > 0 else -other - own[1, lane])
                largest[draw] = max(largest[draw], size)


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
    """List and count the draws whose largest rough effect would matter in a tile's worst lane."""
    fixed = slope = lead = zero = np.float32(0)
    for lane in range(TILE):
        fixed, slope = max(fixed, bounds[0, lane]), max(slope, bounds[1, lane])
        lead = max(lead, leads[2, lane])
    count, one = 0, np.float32(1)
    for draw in range(uint64(len(largest))):
        effect = np.float32(largest_magnitude(load(effects, draw, _WIDTH))) * unit + error
        bar = max(largest[draw] - lead, zero)
        listed[uint64(count)] = draw
        count += effect * effect * (bar * bar * slope + one) > bar * bar * (one - fixed)
    return count


@compiled
def _exact_sums(
    terms: np.ndarray,
    n_lowering: int,
    codes: np.ndarray,
    draws: np.ndarray,
    tables: np.ndarray,
    sums: np.ndarray,
    effects: np.ndarray,
    variances: np.ndarray,
) -> None:
    """Work out a tile's effects and their variances in some draws, as ``Fit.flipped`` does."""
    _signed_sums(terms[0], codes, draws, tables, effects)
    for term in range(1, len(terms)):
        _signed_sums(terms[term], codes, draws, tables, sums)
        sign, one = splat(-1 if term <= n_lowering else 1, sums, _WIDTH), splat(1, sums, _WIDTH)
        for row in range(len(draws)):
            part, variance = load(sums, row, _WIDTH), load(variances, row, _WIDTH)
            store(variances, row, fma(multiply(sign, part), part, variance if term > 1 else one))


@compiled
def _signed_sums(
    rows: np.ndarray, codes: np.ndarray, draws: np.ndarray, tables: np.ndarray, sums: np.ndarray
) -> None:
    """Sum a tile's rows with the signs of some draws."""
    zero = splat(0, rows, _WIDTH)
    for step in range(len(codes) if len(draws) else 0):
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
        own = codes[step]
        for row in range(uint64(len(draws))):
            total, draw = load(sums, row, _WIDTH) if step else zero, draws[row]
            for table in range(TABLES):
                total = add(total, load(tables, own[draw, table], _WIDTH))
            store(sums, row, total)
