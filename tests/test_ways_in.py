"""The same real maps and settings give the same numbers, warnings and refusals by every way in."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids_trees import describe
from nipype import Node, Workflow

import neurograph_frames as ngf
from neurograph_frames.cli import app
from neurograph_frames.cli import ngf as commands
from neurograph_frames.interfaces import GroupAnalysis, PublishResults
from neurograph_frames.measures.band_measures import MEASURES
from neurograph_frames.workflows import init_analysis_wf, init_group_wf, init_participant_wf

pytestmark = pytest.mark.usefixtures("no_figures")

SPACE = "MNI152NLin6Asym"
DRAWS = 50


class Refused(Exception):
    pass


@dataclass
class Study:
    """Real task maps, named as a first-level model's so that the App finds them too."""

    root: Path
    mask: Path
    graph: Path
    maps: list


@pytest.fixture(scope="module")
def study(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    root, mask = describe(folder / "glm", "nilearn"), folder / "mask.nii.gz"
    nib.save(nib.load(data / "cerebellum/tpl-SUIT_res-3_gmcmask.nii.gz"), mask)
    maps = []
    for number, file in enumerate(sorted((data / "cerebellum/hcp_tasks").glob("*.nii.gz"))[:4]):
        name = f"sub-{number}_task-a_space-{SPACE}_contrast-x_stat-effect_statmap.nii.gz"
        (root / f"sub-{number}/func").mkdir(parents=True)
        maps.append(root / f"sub-{number}/func" / name)
        nib.save(nib.load(file).slicer[::2, ::2, ::2], maps[-1])
    graph = ngf.save_graph(ngf.voxel_graph(mask, like=maps[0]), folder / "graph.npz")
    return Study(root, mask, graph, maps)


def flags(options):
    words = []
    for name, value in options.items():
        values = [] if value is True else value if isinstance(value, tuple) else [value]
        words += [f"--{name.replace('_', '-')}", *("none" if v is None else v for v in values)]
    return words


def command(main, capsys, *words):
    capsys.readouterr()
    if main([str(word) for word in words]):
        raise Refused(capsys.readouterr().err)


def run_nipype(workflow, out):
    workflow.base_dir = str(out.with_name("work"))
    workflow.config["execution"]["crashdump_dir"] = workflow.base_dir
    try:
        workflow.run()
    except RuntimeError:
        raise Refused(next(out.parent.rglob("error.txt")).read_text()) from None


def published(steps, study, frame, out):
    steps.inputs.inputnode.trait_set(graph_file=study.graph, in_files=study.maps)
    if frame:
        steps.inputs.inputnode.frame_file = frame
    outer, publisher = Workflow("outer"), Node(PublishResults(out_dir=str(out)), "publish")
    outer.connect(steps, "outputnode.out_files", publisher, "in_files")
    run_nipype(outer, out)
    return ngf.load_results(out)


def through(way, study, options, out, capsys):
    """The results of one way in; of the transformer, its features."""
    options, graph, maps = dict(options), study.graph, study.maps
    typed, frame = flags(options), options.pop("frame", None)
    work = ["-w", out.with_name("work")] if way.endswith("-w") else []
    match way.removesuffix(" -w"):
        case "ngf analyze":
            command(commands.main, capsys, "analyze", graph, *maps, "-o", out, *typed, *work)
        case "analyze":
            ngf.analyze(graph, maps, out, frame=frame, **options)
        case "init_analysis_wf":
            return published(init_analysis_wf(ngf.Settings(**options)), study, frame, out)
        case "ngf group":
            typed += ["--permutations", DRAWS, *work]
            command(commands.main, capsys, "group", graph, *maps, "-o", out, *typed)
        case "group_analysis":
            return ngf.group_analysis(graph, maps, frame=frame, permutations=DRAWS, **options)
        case "init_group_wf":
            return published(init_group_wf(permutations=DRAWS, **options), study, frame, out)
        case "GroupAnalysis":
            out.mkdir()
            given = options | ({"frame_file": frame} if frame else {})
            node = GroupAnalysis(graph_file=graph, in_files=maps, permutations=DRAWS, **given)
            said = node.run(cwd=out).outputs.warnings
            assert said == ngf.load_results(out).warnings
        case "transformer":
            own = {"missing_value": options.pop("missing_value", "auto"), "frame": frame}
            own["n_bands"] = options.pop("bands", None)
            features = list(MEASURES)
            bands = ngf.SubbandTransformer(
                graph, features=features, settings=ngf.Settings(**options), **own
            )
            return bands.fit_transform(maps)
        case "App":
            words = study.root, out, "participant", "--graph", "cerebellum", "--nprocs", 1
            command(app.main, capsys, *words, "--cerebellum-mask", study.mask, *typed)
        case "init_participant_wf":
            own = {"graph": "cerebellum", "cerebellum_mask": study.mask, "frame": frame}
            for label in "0123":
                run_nipype(init_participant_wf(study.root, out, label, **own, **options), out)
    if way in APP:
        command(app.main, capsys, study.root, out, "group", "--permutations", DRAWS, "--nprocs", 1)
    return ngf.load_results(out)


ANALYSES = ["analyze", "ngf analyze", "ngf analyze -w", "init_analysis_wf"]
COHORTS = ["group_analysis", "ngf group", "ngf group -w", "init_group_wf", "GroupAnalysis"]
APP = ["App", "init_participant_wf"]
EVERY = [*ANALYSES, *COHORTS, *APP, "transformer"]


@pytest.fixture
def results(study, tmp_path, capsys):
    def of(way, **options):
        (tmp_path / way).mkdir(exist_ok=True)
        return through(way, study, options, tmp_path / way / "out", capsys)

    return of


def features(result):
    """Every measure of every map, ordered as the transformer's."""
    if isinstance(result, np.ndarray):
        return result
    values = result.measures[list(MEASURES)].to_numpy(float)
    return values.reshape(4, -1, len(MEASURES)).swapaxes(1, 2).reshape(4, -1)


def assert_same_tables(one, other, names):
    for name in names:
        ours, theirs = (getattr(result, name).fillna(np.nan) for result in (one, other))
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, rtol=1e-5, atol=1e-7)


def test_every_way_measures_alike(results):
    options = {"band_edges": (40, 20), "missing_value": "auto", "precision": "float64"}
    found = {way: features(results(way, **options)) for way in EVERY}
    assert np.isfinite(found["analyze"]).all()
    for way, values in found.items():
        # A cohort is measured within one mask.
        wanted = found["group_analysis" if way in COHORTS + APP else "analyze"]
        assert np.allclose(values, wanted, rtol=1e-5, atol=1e-6), way


def test_an_analysis_has_the_same_tables_settings_and_warnings(results):
    first, *others = (results(way, bands=3, high_pass=0.01, signal_type="maps") for way in ANALYSES)
    assert first.frame.n_bands == 3 and any("had no effect" in said for said in first.warnings)
    assert first.settings.missing_value == "auto"
    assert any("treated as missing" in said for said in first.warnings)
    for other in others:
        assert_same_tables(first, other, ["bands", "energy", "laterality", "measures"])
        assert (other.settings, other.warnings) == (first.settings, first.warnings)
        assert other.findings == first.findings


def test_a_cohort_has_the_same_tables_settings_and_warnings(results):
    first, *others = (results(way, bands=3, maps="additive") for way in COHORTS)
    assert first.settings.missing_value == "auto"
    assert any("--maps can have no effect" in said for said in first.warnings)
    for other in others:
        assert_same_tables(first, other, ["bands", "measures", "tests", "quality"])
        assert (other.settings, other.warnings) == (first.settings, first.warnings)
        assert other.findings == first.findings


def test_python_shows_the_warnings_that_the_record_has(results):
    for way in "analyze", "group_analysis", "transformer":
        with warnings.catch_warnings(record=True, action="always") as caught:
            results(way, bands=2, missing_value=-999)
        assert any("-999 matches nothing in sub-0" in str(one.message) for one in caught), way


@pytest.mark.parametrize("way", EVERY)
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bands": 1}, "--bands must be from 2"),
        ({"bands": 5, "band_edges": (30,)}, "--band-edges fixes the bands"),
        ({"bands": 5, "frame": "given"}, "this frame is already designed"),
        ({"min_coverage": 0.99, "missing_value": 0}, "coverage"),
    ],
)
def test_every_way_refuses_alike(results, study, tmp_path, way, options, cause):
    if "frame" in options:
        frame = ngf.wavelength_frame(ngf.load_graph(study.graph), [30])
        options = options | {"frame": ngf.save_frame(frame, tmp_path / "two.json")}
    with pytest.raises((Refused, ngf.InputError)) as refusal:
        results(way, **options)
    assert cause in getattr(refusal.value, "message", str(refusal.value))
