"""The library as a notebook uses it: objects in, objects out."""

import doctest
import inspect
import pickle

import nibabel as nib
import nipype
import numpy as np
import pandas as pd
import pytest
from bids_trees import ASEG
from matplotlib import pyplot
from nilearn.maskers import NiftiMasker
from nilearn.surface import SurfaceImage
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from synthetic import AFFINE, ellipsoid, save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.cli import app
from neurograph_frames.cli import ngf as commands
from neurograph_frames.plotting.tables import plot_laterality
from neurograph_frames.spectral import sharing

DOCUMENTED = [name for name in ngf.__all__ if name != "__version__"]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_each_public_name_documents_its_parameters_and_its_example_runs(name):
    item = getattr(ngf, name)
    (example,) = doctest.DocTestFinder(recurse=False).find(item, name, globs={})
    assert example.examples and not doctest.DocTestRunner().run(example).failed
    pyplot.close("all")
    if inspect.isfunction(item):
        listed = " ".join(
            line.split(" : ")[0]
            for line in item.__doc__.splitlines()
            if not line.startswith(" " * 8)
        )
        assert all(parameter in listed for parameter in inspect.signature(item).parameters)


def test_the_transformer_works_in_a_pipeline_and_survives_clone_and_pickle():
    graph, images = ngf.simulate_cohort(16)
    is_flipped = np.arange(16) % 2
    images = [
        nib.Nifti1Image(i.get_fdata()[:: 1 - 2 * flip], i.affine)
        for i, flip in zip(images, is_flipped, strict=True)
    ]
    bands = ngf.SubbandTransformer(graph, 3, features=["li", "fraction"])
    pipeline = make_pipeline(bands, StandardScaler(), LogisticRegression())
    assert cross_val_score(pipeline, images, is_flipped, cv=2).min() == 1
    features = clone(bands).set_output(transform="pandas").fit_transform(images)
    again = pickle.loads(pickle.dumps(bands.fit(images))).transform(images)
    assert np.array_equal(features, again) and features.columns[-1] == "fraction_band03"


def test_the_transformer_measures_as_an_analysis_does(blob, tmp_path):
    volumes = [5 + smooth_volume(seed) for seed in range(5)]
    volumes[0][:5, :, :4] = 0
    images = [nib.Nifti1Image(values * ellipsoid(), AFFINE) for values in volumes]
    names = ["li", "abs_li", "homotopy", "energy", "fraction"]
    settings = ngf.Settings(precision="float64")
    transformer = ngf.SubbandTransformer(blob, 3, features=names, settings=settings)
    features = transformer.fit_transform(images)
    measures = ngf.load_results(ngf.analyze(blob, images, tmp_path, settings, bands=3)).measures
    assert np.allclose(features, np.hstack([measures[n].to_numpy().reshape(5, 3) for n in names]))
    assert features[0, 9] < 2 * features[1:, 9].max()


def test_surface_images_go_in_and_come_out(fsaverage5):
    image = ngf.to_image(
        fsaverage5, np.sin(fsaverage5.positions[:, 1] / 6) * (2 + fsaverage5.sides)
    )
    bands = ngf.SubbandTransformer(fsaverage5, settings=ngf.Settings(band_edges=[60])).fit([image])
    assert all(isinstance(band, SurfaceImage) for band in bands.decompose(image))
    li = bands.set_params(features=["li"]).transform([image])
    assert li[0, 1] == pytest.approx(0.8, abs=0.05)
    smoothed = ngf.smooth_image(fsaverage5, image, 20)
    assert smoothed.data.parts["left"].std() < 0.9 * image.data.parts["left"].std()
    assert ngf.surface_graph(image.mesh).n_vertices == 20484


def test_a_masker_s_array_is_brought_into_vertex_order(blob, left_map):
    masker = NiftiMasker(nib.Nifti1Image(ellipsoid().astype("u1"), AFFINE), standardize=None).fit()
    signals = ngf.from_masker(blob, masker, masker.transform([left_map]))
    assert np.allclose(signals.values, ngf.read_signals(blob, left_map).values, atol=1e-6)


def test_a_loaded_image_is_checked_like_its_path(tmp_path):
    graph = ngf.voxel_graph(save_volume(tmp_path / "in/tpl-SUIT_mask.nii.gz", ellipsoid()))
    image = nib.load(save_volume(tmp_path / "in/sub-1_space-T1w_stat.nii.gz", smooth_volume(0)))
    for call in (
        lambda: ngf.analyze(graph, image, tmp_path / "out"),
        lambda: ngf.read_signals(graph, image),
        lambda: ngf.smooth_image(graph, image, 1),
        lambda: ngf.SubbandTransformer(graph).fit([image]),
    ):
        with pytest.raises(ngf.InputError, match="ignore_space"):
            call()


def test_analyze_takes_objects_and_leaves_logging_alone(blob, tmp_path, no_figures, monkeypatch):
    # Through Nipype, whose own import sets their levels.
    loggers = [nipype.logging.getLogger(f"nipype.{n}") for n in ("workflow", "interface", "utils")]
    before = [(log.level, [*log.handlers]) for log in loggers]
    values, run, seen = smooth_volume(2), sharing.run_together, []
    values[:5, :, :4] = np.nan
    monkeypatch.setattr(
        sharing,
        "run_together",
        lambda *given, **named: seen.append(given[4]) or run(*given, **named),
    )
    image, settings = nib.Nifti1Image(values, AFFINE), ngf.Settings(precision="float64")
    out = ngf.analyze(blob, image, tmp_path / "out", settings, frame=ngf.meyer_frame(3, 2))
    assert len(table(out / "laterality.tsv")) == 3 and set(seen) == {"float64"}
    assert before == [(log.level, [*log.handlers]) for log in loggers]


def test_results_pickle_and_have_short_reprs(blob, left_map):
    signals = ngf.read_signals(blob, left_map)
    energy = ngf.estimate_energy(blob, signals.values)
    frame = ngf.design_frame(energy, 3)
    copies = pickle.loads(pickle.dumps([signals, energy, frame, blob]))
    assert np.array_equal(
        copies[1].white_noise.in_bands(copies[2]), energy.white_noise.in_bands(frame)
    )
    assert all(len(repr(item)) < 100 for item in [*copies, ngf.Settings(bands=3)])


def test_labels_may_be_an_array(blob):
    graph = ngf.voxel_graph(nib.Nifti1Image(ASEG.astype("i2"), AFFINE), labels=np.array([8, 47]))
    assert graph.n_vertices == blob.n_vertices


def test_a_plot_does_not_depend_on_the_order_of_rows():
    rows = pd.DataFrame({"volume": [0, 0, 1, 1], "band": [1, 2] * 2, "li": [0.9, 0.8, -0.9, -0.8]})
    drawn = plot_laterality(rows.sort_values("band", kind="stable"), bands=None)
    assert drawn.axes[0].images[0].get_array().tolist() == [[0.9, 0.8], [-0.9, -0.8]]


def test_every_list_flag_adds_up_when_repeated():
    def actions(parser):
        for action in parser._actions:
            if isinstance(action.choices, dict):
                yield from (inner for sub in action.choices.values() for inner in actions(sub))
            elif action.option_strings and action.nargs in ("+", "*"):
                yield action

    found = [*actions(app.build_parser()), *actions(commands.build_parser())]
    assert len(found) > 20
    assert not [action.dest for action in found if type(action).__name__ == "_StoreAction"]
    args = app.build_parser().parse_args(
        ["i", "o", "group", "--covariates", "age", "--covariates", "sex"]
    )
    assert args.covariates == ["age", "sex"]
