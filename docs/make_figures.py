"""Draws the manual's figures from simulations and nilearn's data:  python docs/make_figures.py"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import imread, imsave
from nilearn.datasets import load_fsaverage_data, load_sample_motor_activation_image
from scipy.spatial import KDTree

import neurograph_frames as ngf
from neurograph_frames.cli.ngf import main

CORTEX = ngf.surface_graph(template="fsaverage5")
IN_JOURNAL_STYLE = (
    "bands",
    "thickness",
    "patient",
    "contrasts",
    "summary",
    "events",
    "scores",
    "compare",
)
FIGURES = Path(__file__).parent / "figures"
MOTOR = load_sample_motor_activation_image()


def in_bands(image, title):
    transformer = ngf.SubbandTransformer(CORTEX, 4, missing_value=None).fit([image])
    signals = ngf.read_signals(CORTEX, image)
    rows = ngf.laterality(signals.graph, transformer.frame_, signals.values)
    rows = rows.merge(transformer.bands_)
    maps = ngf.decompose(signals.graph, transformer.frame_, signals.values)[..., 0].T
    return ngf.plot_maps(signals.graph, maps, [title.format(**r) for r in rows.to_dict("records")])


def bands():
    return in_bands(MOTOR, "band {band}, {wavelength_mm:.0f} mm: LI {li:+.2f}")


def thickness():
    return in_bands(
        load_fsaverage_data(data_type="thickness"), "band {band}, {wavelength_mm:.0f} mm"
    )


def patient():
    template = load_fsaverage_data(data_type="thickness")
    mean = ngf.read_signals(CORTEX, template, ngf.Settings(missing_value=None))
    noise = np.random.default_rng(0).standard_normal((CORTEX.n_vertices, 61))
    maps = mean.values + mean.band0() + ngf.smooth(CORTEX, noise, 2.0)
    distance = np.linalg.norm(CORTEX.positions - [55, -25, 15], axis=1)
    maps[:, 0] -= 0.3 * np.exp(-np.square(distance / 25))
    person, *others = (ngf.to_image(CORTEX, values) for values in maps.T)
    deviations = ngf.deviations(ngf.group_analysis(CORTEX, others, bands=2, permutations=1), person)
    return deviations.plot_summary()


def graph():
    """A strip that is folded like a sulcus, with banks that are close but not joined."""
    along = np.linspace(-1, 1, 2000)
    curve = np.column_stack([along * (0.25 + 1.2 * along**4), -1.6 * np.exp(-((2 * along) ** 2))])
    length = np.cumsum(np.linalg.norm(np.gradient(curve, axis=0), axis=1))
    middle = curve[np.searchsorted(length, np.linspace(0, length[-1], 48))]
    normal = np.gradient(middle, axis=0)[:, ::-1] * [1, -1]
    points = np.vstack(
        [middle + step * normal / np.hypot(*normal.T)[:, None] for step in (0, 0.1, 0.2)]
    )
    pairs = KDTree(np.indices((3, 48)).reshape(2, -1).T).query_pairs(1, output_type="ndarray")
    adjacency = np.zeros((len(points),) * 2)
    adjacency[tuple(pairs.T)] = 1
    strip = ngf.Graph(adjacency + adjacency.T, "combinatorial")
    modes = np.linalg.eigh(strip.laplacian.toarray())[1]
    figure = Figure(figsize=(10, 2.1), layout="constrained")
    titles = "vertices and edges", "a coarse mode", "a finer mode", "a still finer one"
    for ax, title, number in zip(figure.subplots(1, 4), titles, (0, 1, 4, 12), strict=True):
        ax.add_collection(LineCollection(points[pairs], color="0.6", lw=0.7, zorder=0))
        colour = {"c": modes[:, number], "cmap": "RdBu_r"} if number else {"color": "0.2"}
        ax.scatter(*points.T, s=12, **colour)
        ax.set(title=title, aspect=1)
        ax.axis("off")
    return figure


def equal_energy():
    signals = ngf.read_signals(CORTEX, MOTOR)
    energy = ngf.estimate_energy(signals.graph, signals.values)
    figure = Figure(figsize=(8, 2.4), layout="constrained")
    titles = {"uniform": "Equally wide bands", "equal-energy": "Bands of equal energy"}
    for ax, design in zip(figure.subplots(1, 2, sharey=True), titles, strict=True):
        shares = 100 * energy.in_bands(ngf.design_frame(energy, 4, design)).clip(0)
        ax.bar_label(ax.bar(list("1234"), shares), fmt="%.1f %%")
        ax.set(title=titles[design], xlabel="band", ylim=(0, 115))
    figure.axes[0].set_ylabel("motor map's energy (%)")
    return figure


def mirror():
    values = ngf.read_signals(CORTEX, load_fsaverage_data(data_type="thickness"))
    whole = np.full((CORTEX.n_vertices, 1), np.nan)
    whole[values.covered] = values.values
    both = whole + CORTEX.anatomy.mirror.of_known(whole)
    image = ngf.to_image(CORTEX, both[:, 0])
    signals = ngf.read_signals(CORTEX, image)
    frame = ngf.SubbandTransformer(CORTEX, 5).fit([image]).frame_
    rows = ngf.laterality(signals.graph, frame, signals.values)
    figure = Figure(figsize=(6, 2.6), layout="constrained")
    ax = figure.subplots()
    ax.axhline(0, color="0.8")
    ax.plot("band", "li_uncorrected", "o--", data=rows, color="0.4", label="without the mirror")
    ax.plot("band", "li", "o-", data=rows, label="with it")
    ax.set(
        title="A thickness map that was made symmetric",
        xlabel="band",
        ylabel="LI",
        xticks=rows["band"],
    )
    ax.legend(frameon=False)
    return figure


def contrasts():
    result = ngf.group_analysis(*ngf.simulate_cohort(16), bands=5)
    return result.plot_measures()


def atoms():
    x, y, z = np.indices((41, 41, 3)) - np.array([20, 20, 1])[:, None, None, None]
    ring, affine = np.abs(np.hypot(x, y) - 13) < 7, np.diag([2, 2, 2, 1])
    peaks = nib.Nifti1Image(np.stack([-y, x, 0.0 * z], axis=-1), affine)
    fibres = ngf.odf_graph(nib.Nifti1Image(ring * 1.0, affine), peaks=peaks, midline="mask")
    seeds = KDTree(fibres.voxels).query([[33, 20, 1], [11, 29, 1], [16, 8, 1]])[1]
    spread = ngf.smooth(fibres, np.isin(np.arange(fibres.n_vertices), seeds)[:, None] * 1.0, 6)
    figure = Figure(figsize=(3, 3), layout="constrained")
    ax = figure.subplots()
    picture = np.where(ring, ngf.to_image(fibres, spread[:, 0]).get_fdata(), np.nan)[..., 1]
    ax.imshow(np.sqrt(picture.clip(0)).T, origin="lower", cmap="magma")
    ax.axis("off")
    return figure


def photograph(page, picture):
    """Save the first screen of a page, by Chromium."""
    flags = "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1280,800"
    command = ["chromium", *flags, f"--screenshot={picture}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)
    pixels = imread(picture)
    imsave(picture, pixels[:712])


def from_the_demo(folder):
    main(["demo", str(folder), "--participants", "1", "--inputs-only"])
    result = ngf.group_analysis(CORTEX, folder / "pet/maps/files.tsv", group_by="group", bands=5)
    yield "summary", result.plot_summary()
    yield "scores", result.plot_scores()
    yield "compare", ngf.compare(result, sorted(folder.glob("pet/receptors/*.gii"))).plot_summary()
    photograph(result.save(folder / "results") / "report.html", FIGURES / "report.png")
    aseg, bold, events = (
        min(folder.rglob(f"*{end}")) for end in ("aseg_dseg.nii.gz", "bold.nii.gz", "events.tsv")
    )
    results = ngf.analyze(
        ngf.voxel_graph(aseg), bold, folder / "out", ngf.Settings(bands=4), events=events
    )
    yield "events", ngf.load_results(results).plot_events()


if __name__ == "__main__":
    warnings.simplefilter("ignore", ngf.AnalysisWarning)
    figures = bands, thickness, patient, graph, equal_energy, mirror, contrasts, atoms
    drawn = {draw.__name__: draw() for draw in figures}
    with tempfile.TemporaryDirectory() as scratch:
        for name, figure in [*drawn.items(), *from_the_demo(Path(scratch))]:
            dpi = 160 if name in IN_JOURNAL_STYLE else 100
            figure.savefig(FIGURES / f"{name}.png", dpi=dpi)
