"""False-positive rate and power of the single-map laterality test, on simulated maps.

    python benchmarks/calibration.py [--maps 1000]

Fills the tables of docs/laterality.md.
"""

import argparse

import numpy as np
from harness import DATA, fill, markdown, require
from scipy import ndimage

import neurograph_frames as ngf
from neurograph_frames.spectral.chebyshev import expand
from neurograph_frames.spectral.recurrence import apply_polynomials

BANDS = 7
CORRELATION = 0.6


def filtered(graph, kernel, noise):
    coefficients = expand(lambda eigenvalues: kernel(eigenvalues)[None], graph.lmax, 400)
    return apply_polynomials(graph, coefficients, noise, "float32")[0]


def null_kinds(graph, knee, tau):
    """Functions from noise that is white per vertex to null maps."""
    per_area = 1 / np.sqrt(graph.mass)[:, None]
    kinds = {
        "white": lambda noise: noise * per_area,
        "1/f": lambda noise: filtered(graph, lambda x: (x + knee) ** -0.5, noise * per_area),
        "smooth": lambda noise: filtered(graph, lambda x: np.exp(-tau * x), noise * per_area),
    }
    if graph.laplacian_kind == "beltrami":
        return kinds | {"white per vertex": lambda noise: noise}
    return kinds | {"Gaussian-smoothed volume": lambda noise: blurred_volumes(graph, noise)}


def blurred_volumes(graph, noise):
    """Smooth in space, not on the graph, so the mask's edge breaks stationarity."""
    random, voxels = np.random.default_rng(1), tuple(graph.voxels.T)
    maps = []
    for column in noise.T:
        volume = random.standard_normal(graph.voxels.max(axis=0) + 8)
        volume[voxels] = column
        maps.append(ndimage.gaussian_filter(volume, 1.5, mode="wrap")[voxels])
    return np.array(maps).T


def correlated(graph, noise):
    mirror = graph.anatomy.mirror.partners
    copies = np.flatnonzero((graph.sides == -1) & (mirror >= 0))
    # Each left vertex is copied once at most, or the right side would be smoother.
    originals, first = np.unique(mirror[copies].astype(int), return_index=True)
    mixed, copies = noise.copy(), copies[first]
    mixed[copies] = CORRELATION * noise[originals] + np.sqrt(1 - CORRELATION**2) * noise[copies]
    return mixed


def real_noise(graph, random, count):
    """Contrasts that weigh the resting run's volumes by ±1 at random."""
    run = ngf.read_signals(graph, sorted(DATA.glob("fmri/rest_fsaverage5.*")))
    maps = run.values @ random.choice([-1.0, 1.0], (run.values.shape[1], count))
    frame = ngf.design_frame(ngf.estimate_energy(run.graph, maps[:, :64]), BANDS)
    return ["cortex", "real noise", "one person's", *rejected(run.graph, frame, maps)]


def rejected(graph, frame, maps):
    table = ngf.laterality(graph, frame, maps)
    return [f"{100 * share:.1f}" for share in (table["p"] < 0.05).groupby(table["band"]).mean()]


def white_matter(random, count):
    fa, peaks = (DATA / f"diffusion/wholebrain_{name}.nii.gz" for name in ("fa", "peaks"))
    graph = ngf.odf_graph(fa, peaks=peaks, threshold=0.4, neighbors=26)
    kinds, rows = null_kinds(graph, 0.01, 4), []
    for kind in "white", "smooth", "Gaussian-smoothed volume":
        maps = kinds[kind](random.standard_normal((graph.n_vertices, count)))
        energy = ngf.estimate_energy(graph, graph.remove_mean(maps[:, :64])[0])
        frame = ngf.design_frame(energy, design="merged")
        rows.append([kind, 0, *rejected(graph, frame, maps)])
        print(rows[-1], flush=True)
    rows.append([kind, 0.3, *rejected(graph, frame, maps[:, :128] * left_gain(graph, 0.3))])
    return markdown(["maps", "planted LI", *(f"band {band}" for band in range(1, 6))], rows)


def left_gain(graph, li):
    return np.where(graph.sides == 1, np.sqrt((1 + li) / (1 - li)), 1)[:, None]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--maps", type=int, default=1000)
    count = parser.parse_args().maps
    require("cerebellum", "fmri", "diffusion")
    graphs = {
        "cerebellum": (ngf.voxel_graph(DATA / "cerebellum/tpl-SUIT_res-3_gmcmask.nii.gz"), 0.01, 8),
        "cortex": (ngf.surface_graph(template="fsaverage5"), 1e-3, 10),
    }
    random, errors, power = np.random.default_rng(2026), [], []
    for name, (graph, knee, tau) in graphs.items():
        for kind, make in null_kinds(graph, knee, tau).items():
            noise = random.standard_normal((graph.n_vertices, count))
            maps = make(noise)
            sample = graph.remove_mean(maps[:, :64])[0]
            frame = ngf.design_frame(ngf.estimate_energy(graph, sample), BANDS)
            errors += [
                [name, kind, "independent", *rejected(graph, frame, maps)],
                [
                    "",
                    "",
                    "correlated",
                    *rejected(graph, frame, make(correlated(graph, noise[:, : count // 2]))),
                ],
            ]
            print(*errors[-2:], sep="\n", flush=True)
            for li in (0.1, 0.3) if kind in ("1/f", "smooth") else ():
                gain = left_gain(graph, li)
                power.append([name, kind, li, *rejected(graph, frame, make(noise[:, :128] * gain))])
    bands = [f"band {band}" for band in range(1, BANDS + 1)]
    errors.append(real_noise(graphs["cortex"][0], random, count))
    fill("single maps", markdown(["graph", "maps", "sides", *bands], errors))
    fill("power", markdown(["graph", "maps", "planted LI", *bands], power))
    fill("fibres", white_matter(np.random.default_rng(1), count // 4))


if __name__ == "__main__":
    main()
