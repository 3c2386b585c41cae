"""Figures for a paper: their files, their layout, and what the plotting functions take."""

import base64
import io
import re
from itertools import combinations
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import BboxImage
from matplotlib.text import Text
from PIL import Image
from synthetic import AFFINE, SHAPE, save_volume, smooth_volume, twin_spheres

import neurograph_frames as ngf
from neurograph_frames.plotting.meshes import surface_view
from neurograph_frames.reports.map_findings import _likeness
from neurograph_frames.reports.writing import sections_of
from neurograph_frames.wording.methods import _NUMBERED

WORLD = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))


@pytest.fixture(scope="module")
def study(blob, tmp_path_factory):
    """A patch on the right that grows with age and in patients, in an atlas of two slabs."""
    folder, ages = tmp_path_factory.mktemp("study"), np.arange(24) * 7 % 24
    patch = np.exp(-np.square(WORLD - [12, -48, -33]).sum(axis=-1) / 40)
    maps = [smooth_volume(n) + patch * (2 * (n % 2) + age / 8) for n, age in enumerate(ages)]
    rows = pd.DataFrame(
        {"participant_id": range(24), "age": ages, "group": ["control", "patient"] * 12}
    )
    rows["file"] = [nib.Nifti1Image(volume.astype(np.float32), AFFINE) for volume in maps]
    atlas = save_volume(folder / "slabs.nii", 1 + (WORLD[..., 1] > -45))
    (folder / "slabs.tsv").write_text("index\tname\n1\tback\n2\tfront\n")
    model = {"group_by": "group", "predictors": "age", "regions": atlas, "permutations": 300}
    result = ngf.group_analysis(blob, rows, band_edges=[25, 14], **model)
    return result, result.save(folder / "out")


def pictures(figure):
    images = [
        image.get_array().astype(int) for image in figure.artists if isinstance(image, BboxImage)
    ]
    return [image for image in images if len(image) > 1]


def redness(picture):
    return picture[..., 0] - picture[..., 2]


def test_every_figure_is_saved_at_a_column_s_width_and_every_link_leads_to_a_file(study):
    result, out = study
    names = {file.stem for file in (out / "figures").iterdir()}
    assert {"summary", "slopes", "measures", "regions", "bands", "frame"} <= names
    for name in names:
        with Image.open(out / f"figures/{name}.png") as image:
            assert image.width in (1050, 1500, 2160) and round(image.info["dpi"][0]) == 300
            assert np.asarray(image).std() > 10 and image.getpixel((0, 0)) == (255, 255, 255)
        assert "</text>" in (out / f"figures/{name}.svg").read_text()
    for kind in {name.split("_")[0] for name in names}:
        assert round(getattr(result, f"plot_{kind}")().get_figwidth(), 6) in (3.5, 5, 7.2)
    links = re.findall(r'<a href="\./(.*?)"', (out / "report.html").read_text())
    assert "foci.tsv" in links and all((out / link).is_file() for link in links)
    assert len([link for link in links if link.endswith(".svg")]) == len(names)


def test_an_svg_holds_each_brain_where_and_as_its_png_shows_it(study):
    printed = np.asarray(Image.open(study[1] / "figures/summary.png")).astype(int)
    images = ElementTree.parse(study[1] / "figures/summary.svg").findall(".//{*}image")
    assert len(images) == 4
    for image in images[::2]:
        x, y, width = (round(float(image.get(n)) * 300 / 72) for n in ("x", "y", "width"))
        content = image.get("{http://www.w3.org/1999/xlink}href").partition(",")[2]
        embedded = np.asarray(Image.open(io.BytesIO(base64.b64decode(content))))[..., :3].astype(
            int
        )
        same = printed[y : y + len(embedded), x : x + width]
        assert np.corrcoef(redness(embedded).ravel(), redness(same).ravel())[0, 1] > 0.95


def test_no_text_overprints_or_leaves_its_figure(study):
    for drawing in sections_of(study[0]._result)[0].drawings:
        (canvas := FigureCanvasAgg(figure := drawing.figure())).draw()
        parts = [*figure.texts, *figure.legends]
        for ax in figure.axes:
            parts += [
                *ax.texts,
                ax._left_title,
                ax.title,
                ax.xaxis.label,
                ax.yaxis.label,
                *filter(None, [ax.get_legend()]),
            ]
        boxes = [
            part.get_window_extent(canvas.get_renderer()).padded(-1)
            for part in parts
            if not isinstance(part, Text) or part.get_text()
        ]
        corners = [corner for box in boxes for corner in box.corners()]
        assert all(figure.bbox.contains(*corner) for corner in corners), drawing.kind
        assert not any(box.overlaps(other) for box, other in combinations(boxes, 2)), drawing.kind


def test_the_summary_shows_the_effect_on_its_side_in_one_colour_and_names_it(study):
    result, out = study
    assert "in the right back" in result.findings["patient - control"]
    figure = ngf.load_results(out).plot_summary("patient - control")
    assert any(label.get_text().startswith("1  right back (12, −48") for label in figure.texts)
    effect, asymmetry = (
        np.array_split(redness(picture), 2, axis=1) for picture in pictures(figure)
    )
    assert (effect[1] > 60).sum() > 20 * (effect[0] > 60).sum() and effect[1].min() > -60
    assert (asymmetry[0] < -60).sum() > 100 and not asymmetry[1][:, 3:].any()
    tests = result.tests.query("contrast == 'patient - control' and measure == 'li'")
    drawn = figure.axes[1].lines[0].get_ydata()
    assert list(drawn) == pytest.approx(list(tests["effect"][:3])) and drawn[0] < 0
    with pytest.raises(ngf.InputError, match="patient - control"):
        result.plot_summary("patients")


def test_among_three_groups_the_figures_lead_with_the_one_that_differs(blob):
    maps = [
        smooth_volume(n) * np.where(WORLD[..., 0] < 0, 1 + 3 * (n % 3 == 2), 1) + 2 * (n % 3 == 2)
        for n in range(24)
    ]
    files = [nib.Nifti1Image(volume.astype(np.float32), AFFINE) for volume in maps]
    rows = pd.DataFrame({"participant_id": range(24), "file": files, "group": list("ABC") * 8})
    result = ngf.group_analysis(blob, rows, group_by="group", band_edges=20, permutations=300)
    ax = result.plot_measures().axes[0]
    assert len(ax.texts) == 2 and ax.get_title("left") == "Any difference by group"
    assert any("difference C −" in label.get_text() for label in result.plot_summary().texts)


def test_a_slope_s_points_are_the_people(study):
    points = study[0].plot_slopes().axes[0].collections[0].get_offsets()
    assert sorted(points[:, 0]) == [*range(0, 24, 2)]
    people = np.argsort(np.arange(24) * 7 % 24)[::2]
    levels = study[0].levels.query("region == 'all'")["level"].to_numpy()[people]
    assert points[np.argsort(points[:, 0]), 1].tolist() == pytest.approx(levels, abs=1e-5)


def test_the_methods_say_what_was_done_and_no_more(study):
    page = (study[1] / "report.html").read_text()
    assert "regions of slabs.nii" in page and "Econometrics 146" in page
    for words in "resampled", "were averaged", "networks and", "Desikan", "Nipype":
        assert words not in page.split("<summary>Methods")[1], words


def test_the_methods_of_a_refit_name_those_who_only_shaped_the_bands(study, tmp_path, no_figures):
    fewer = study[0].refit(pd.DataFrame({"participant_id": range(22)}), permutations=20)
    page = (fewer.save(tmp_path / "fewer") / "report.html").read_text()
    assert "data of 22 participants" in page and "that of 2 more who were then left out" in page
    assert "then left out" not in (study[1] / "report.html").read_text()


def test_regions_are_drawn_if_only_a_level_was_tested(study):
    result = study[0].refit(group_by="group", measures="level_difference", permutations=50)
    assert "t: left minus right" in [label.get_text() for label in result.plot_regions().texts]


def test_the_methods_name_a_run_s_numbered_confounds_once():
    text = "(trans_x, cosine00, cosine01, motion_outlier00, motion_outlier01)"
    assert _NUMBERED.sub(r"\1 terms, ", text) == "(trans_x, cosine terms, motion_outlier terms, )"


def test_plotting_functions_take_what_our_functions_return(study, blob, tmp_path, no_figures):
    (result, out), image = study, nib.Nifti1Image(smooth_volume(0), AFFINE)
    signals = ngf.read_signals(blob, image)
    values, path = (
        signals.values + signals.band0(),
        save_volume(tmp_path / "a.nii", smooth_volume(0)),
    )
    first, *others = (
        pictures(ngf.plot_maps(blob, argument))[0]
        for argument in (
            values,
            values[:, 0],
            signals,
            image,
            path,
            [image],
            ngf.to_image(blob, values),
        )
    )
    assert all(np.abs(picture - first).max() <= 3 for picture in others)
    assert len(pictures(ngf.plot_maps(blob, ngf.decompose(blob, result.frame, values)))) == 3
    assert (
        redness(pictures(ngf.plot_maps(blob, result.effect_image("age", alpha=0.05)))[0]).max() > 60
    )
    analysis = ngf.analyze(blob, image, tmp_path / "one", bands=2)
    energy = ngf.estimate_energy(blob, signals.values)
    figures = [ngf.plot_energy(energy), ngf.plot_kernels(result.frame)]
    figures += map(ngf.plot_warps, [energy, result.frame, {"a": energy, "b": result.frame}])
    figures += [result.plot_frame(), ngf.load_results(out).plot_frame()]
    assert all(figure.axes[0].has_data() for figure in figures)
    assert ngf.load_results(analysis).plot_laterality().axes
    with pytest.raises(ngf.InputError, match="networks"):
        ngf.load_results(analysis).plot_networks()


def test_a_mesh_is_seen_from_the_side_the_midline_and_beneath():
    graph = ngf.surface_graph(*twin_spheres().values())
    view = surface_view(graph.anatomy)
    for row, wanted in zip(
        np.array_split(view.vertices, 3), [[20, 0], [-20, 0], [0, -20]], strict=True
    ):
        for side, half in zip([1, -1], np.array_split(row, 2, axis=1), strict=True):
            x, _, z = graph.positions[half[half >= 0]].mean(axis=0)
            assert [-side * x - 35, z] == pytest.approx(wanted, abs=2)
    image = ngf.to_image(graph, graph.positions[:, 2])
    top, bottom = np.array_split(
        np.array_split(redness(pictures(ngf.plot_maps(graph, image))[0]), 3)[0], 2
    )
    assert top.mean() > 20 > -20 > bottom.mean()


@pytest.mark.parametrize(
    ("homotopy", "words"),
    [
        ([-0.6, -0.4], "are opposite"),
        ([-0.25, -0.05], "are weakly opposite"),
        ([-0.1, 0.1], "have little in common"),
        ([0.5], "are alike"),
    ],
)
def test_negative_homotopy_is_opposite(homotopy, words):
    assert _likeness(pd.Series(homotopy)) == words
