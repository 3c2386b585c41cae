"""An effect is compared with maps and with other effects, against dense and planted truths."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from browser import first_screen
from scipy import ndimage, stats
from synthetic import AFFINE, SHAPE, random_adjacency, save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.cli.ngf import main
from neurograph_frames.correlation.bands import SharedBands
from neurograph_frames.correlation.spatial_null import SpatialNull
from neurograph_frames.interfaces import Compare
from neurograph_frames.wording.correlations import _about_references

QUICK = {"band_edges": [20], "permutations": 400}
PATTERNS = [smooth_volume(1000 + n) for n in range(3)]


def image(values):
    return nib.Nifti1Image(np.float32(values), AFFINE)


def cohort(graph, maps, **options):
    rows = pd.DataFrame({"participant_id": range(len(maps)), "file": list(map(image, maps))})
    rows = rows.assign(
        group=np.resize(["control", "patient"], len(maps)), age=np.arange(len(maps)) % 7
    )
    return ngf.group_analysis(graph, rows, **QUICK | options)


@pytest.fixture(scope="module")
def patients(blob):
    """They lose in proportion to the first pattern, and everyone gains the third with age."""
    maps = [
        smooth_volume(n) - 0.8 * PATTERNS[0] * (n % 2) + PATTERNS[2] * (n % 7) for n in range(30)
    ]
    return maps, cohort(blob, maps, group_by="group", covariates="age")


def test_r_in_each_band_and_given_the_others_is_that_of_the_eigenmodes(blob, patients):
    result = ngf.compare(patients[1], list(map(image, PATTERNS)))
    effect = patients[1].effect_image("patient - control").get_fdata()
    maps = blob.remove_mean(np.array([effect, *PATTERNS])[:, *blob.voxels.T].T)[0]
    eigenvalues, modes = np.linalg.eigh(blob.laplacian.toarray())
    kernels = np.vstack([np.ones(len(modes)), result.frame(eigenvalues)])
    rows = result.correlations
    for part, kernel in enumerate(kernels):
        gram = (weights := kernel[:, None] * (modes.T @ maps)).T @ weights
        in_part, precision = rows.iloc[part :: len(kernels)], np.linalg.inv(gram)
        for column, matrix in ("r", gram), ("partial_r", -precision):
            sizes = np.sqrt(np.abs(np.diag(matrix)))
            assert in_part[column].tolist() == pytest.approx(
                matrix[0, 1:] / sizes[0] / sizes[1:], abs=0.02
            )
    assert (rows["p"] == rows[["p_people", "p_space"]].max(axis=1)).all()
    assert ((rows["ci_low"] < rows["r"]) & (rows["r"] < rows["ci_high"])).all()
    assert set(rows.query("p_fwe < 0.05")["reference"]) == {"image1"}
    assert result.findings.startswith("The effect is more negative where image1 is higher, beyond")


def test_the_test_over_people_is_the_model_s_on_each_person_s_product(blob):
    maps = [smooth_volume(n) * (1 + n % 2) + 0.05 * PATTERNS[0] * (n % 2) for n in range(40)]
    result = ngf.compare(
        cohort(blob, maps, group_by="group", permutations=4000), image(PATTERNS[0])
    )
    centred = blob.remove_mean(np.array([PATTERNS[0], *maps])[:, *blob.voxels.T].T)[0]
    products = centred[:, 0] @ centred[:, 1:]
    wanted = stats.ttest_ind(products[1::2], products[::2], equal_var=False).pvalue
    assert result.correlations["p_people"][0] == pytest.approx(wanted, rel=0.3, abs=0.01)


def test_the_spatial_null_has_the_spread_of_maps_with_the_same_spectrum():
    """Symmetric maps have half as many free values, and so correlate more by chance.

    Smooth maps owe their finest band to the mask's edge, where the spectra alone give far less.
    """
    shape, affine = (24, 20, 12), nib.affines.from_matvec(2 * np.eye(3), [-23, 0, 0])
    box = ngf.voxel_graph(nib.Nifti1Image(np.ones(shape, np.uint8), affine))
    bands = SharedBands.on(box, np.ones(box.n_vertices, bool), ngf.meyer_frame(2, 2))
    null, noise = (
        SpatialNull(bands, 0),
        np.random.default_rng(0).normal(size=(400, *np.add(shape, 10))),
    )
    drawn, smoother = (
        ndimage.gaussian_filter(noise, (0, *[sigma] * 3))[:, 5:-5, 5:-5, 5:-5] for sigma in (1, 2)
    )
    for maps in drawn, drawn + drawn[:, ::-1], smoother:
        centred = bands.centred(maps[:, *box.voxels.T].T)
        parts, fields = bands.parts(centred[:, :1])[..., 0], centred[:, 1:]
        variances = np.einsum("arar->ar", null.covariance(parts, null.smoothness(fields[:, :32])))
        ratios = np.sqrt(variances.mean(axis=1)) / (parts @ fields).std(axis=1)
        assert ratios[[0, -1]] == pytest.approx(1, rel=0.2)
        # The coarsest bands hold a few modes, and there the null errs on the safe side.
        assert ratios.min() > 0.8, ratios


def test_people_who_vary_along_a_reference_give_random_groups_no_finding(blob):
    random, hits, by_space = np.random.default_rng(0), 0, 0
    maps = [smooth_volume(n) + 2 * random.normal() * PATTERNS[0] for n in range(24)]
    measured = cohort(blob, maps)
    for _ in range(12):
        rows = pd.DataFrame({"participant_id": range(24), "group": random.permutation(24) % 2})
        result = measured.refit(rows, group_by="group", measures="level", permutations=200)
        compared = ngf.compare(result, image(PATTERNS[0])).correlations
        hits, by_space = (
            hits + (compared["p_fwe"] < 0.05).any(),
            by_space + (compared["p_space"][0] < 0.05),
        )
    assert hits <= 2 and by_space >= 8


def test_what_references_share_is_credited_to_none(patients):
    twins = [image(PATTERNS[0] + 0.02 * smooth_volume(seed)) for seed in (500, 501)]
    text = ngf.compare(patients[1], twins).findings
    assert "correlates negatively with image" in text and "not credited to any one of them" in text
    assert "beyond what" not in text


def test_a_band_in_which_a_smooth_effect_has_nothing_is_not_tested(fsaverage5):
    noise = np.random.default_rng(0).normal(size=(fsaverage5.n_vertices, 9))
    reference, *maps = (ngf.to_image(fsaverage5, v) for v in ngf.smooth(fsaverage5, noise, 60.0).T)
    result = ngf.compare(ngf.group_analysis(fsaverage5, maps, measures="level", **QUICK), reference)
    assert result.correlations["p_fwe"].isna().tolist() == [False] * 5 + [True]


def test_a_loss_everywhere_is_less_negative_where_it_is_smaller(blob):
    maps = [smooth_volume(n) + (PATTERNS[0] - 3) * (n % 2) for n in range(20)]
    text = ngf.compare(cohort(blob, maps, group_by="group"), image(PATTERNS[0])).findings
    assert text.startswith("The effect is less negative where image1 is higher.")


def test_what_holds_in_a_band_alone_is_not_said_of_the_whole_map():
    rows = pd.DataFrame({"band": [np.nan, 1], "r": [-0.5, 0.14], "p_fwe": [0.3, 0.01]})
    rows = rows.assign(reference="a", wavelength_mm=26.0, ci_low=0.0, ci_high=0.0)
    rows = rows.assign(partial_r=0.0, p_partial=1.0)
    follows, _ = _about_references([rows, rows.assign(reference="b")], {"sign": 0})
    assert follows.sentences[0] == "At some scales, the effect correlates positively with a and b."


def test_a_receptor_planted_in_one_band_is_found_there_and_told_from_the_others(data, fsaverage5):
    receptors = [file for file in sorted(data.glob("pet/*")) if "Template" not in file.name]
    signals = ngf.read_signals(fsaverage5, receptors[2], ngf.Settings(missing_value=None))
    frame = ngf.wavelength_frame(fsaverage5, [59, 47])
    pattern = ngf.decompose(fsaverage5, frame, signals.values, additive=True)[1]
    noise = ngf.smooth(fsaverage5, np.random.default_rng(0).normal(size=(len(pattern), 16)), 12.0)
    maps = [
        ngf.to_image(fsaverage5, v) for v in (noise / noise.std() + 0.2 * pattern / pattern.std()).T
    ]
    result = ngf.compare(ngf.group_analysis(fsaverage5, maps, measures="level", **QUICK), receptors)
    passing = result.correlations.query("p_fwe < 0.05").dropna(subset="band")
    credited = passing.query("p_partial < 0.05 and r * partial_r > 0")
    assert credited[["reference", "band"]].to_numpy().tolist() == [["D1_SCH23390_hc13_kaller", 3]]
    assert set(passing["band"]) == {3} and "holds in band 3 (wavelength 53 mm)" in result.findings


def test_the_same_people_s_own_noise_couples_their_maps_but_not_their_effects(blob):
    halves = [
        [smooth_volume(n) + 0.5 * smooth_volume(100 * half + n) for n in range(24)]
        for half in (1, 2)
    ]
    first, second = (cohort(blob, maps, group_by="group") for maps in halves)
    result = ngf.compare(first, second)
    effects = [one.effect_image("patient - control").get_fdata().ravel() for one in (first, second)]
    assert np.corrcoef(effects)[0, 1] > 0.6 and abs(result.correlations["r"][0]) < 0.3
    assert (result.correlations["p_fwe"] > 0.05).all() and (result.coupling["p_fwe"] < 0.05).all()
    assert result.coupling["r_own"][0] == pytest.approx(0.8, abs=0.05)
    assert "are more alike than two people's" in result.findings and result.plot_coupling().axes
    strangers = cohort(blob, halves[1][2:] + halves[1][:2], group_by="group")
    assert (ngf.compare(first, strangers).coupling["p_fwe"] > 0.05).all()


def test_two_cohorts_that_share_an_effect_correlate(blob, patients):
    files = [image(smooth_volume(n) + PATTERNS[0]) for n in range(200, 212)]
    result = ngf.compare(patients[1], ngf.group_analysis(blob, files, **QUICK))
    assert result.coupling is None and result.correlations["ci_high"][0] < -0.6
    assert result.findings.startswith(
        "The effect is more negative where the other effect is higher."
    )


def test_halves_of_verb_generation_are_coupled(data):
    folder = data / "cohorts/cerebellum"
    graph, rows = ngf.voxel_graph(folder / "mask.nii.gz"), table(folder / "files.tsv")
    rows = rows.assign(file=[folder / name for name in rows["file"]]).query("task == 'VerbGen'")
    halves = [
        ngf.group_analysis(graph, half, measures="level", **QUICK)
        for _, half in rows.groupby("half")
    ]
    assert (ngf.compare(*halves).coupling["p_fwe"] < 0.05).all()


def test_a_network_is_compared_in_its_cohort_s_bands(tmp_path):
    names = [f"{side}_r{number}" for side in "LR" for number in range(40)]
    graph = ngf.matrix_graph(random_adjacency(0, 80, 0.1), regions=pd.DataFrame({"name": names}))
    pattern, *noise = np.random.default_rng(0).normal(size=(15, 80, 1))
    result = ngf.group_analysis(graph, [values + pattern for values in noise], bands=3)
    compared = ngf.compare(result, pattern)
    assert compared.correlations["r"].min() > 0.8 and "holds in bands 1–3." in compared.findings
    assert ngf.load_results(compared.save(tmp_path / "out")).findings == compared.findings


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("flat.nii", np.full(SHAPE, 2.5), "constant"),
        ("atlas.nii", 1 + np.indices(SHAPE)[0] // 6, "labels"),
        ("slab.nii", np.where(np.indices(SHAPE)[0] < 5, PATTERNS[0], np.nan), "overlaps only"),
    ],
)
def test_a_reference_that_cannot_be_correlated_is_refused(patients, tmp_path, name, values, cause):
    with pytest.raises(ngf.InputError, match=f"{name}: .*{cause}"):
        ngf.compare(patients[1], save_volume(tmp_path / name, values))


def test_other_spaces_bare_maps_and_unknown_contrasts_are_refused(patients, fsaverage5, tmp_path):
    maps = [ngf.to_image(fsaverage5, v) for v in np.random.default_rng(0).normal(size=(4, 19_070))]
    on_cortex = ngf.group_analysis(fsaverage5, maps, **QUICK)
    refused = {
        "in space T1w": (on_cortex, save_volume(tmp_path / "a_space-T1w_pet.nii", PATTERNS[0])),
        "Two maps alone": (image(PATTERNS[0]), image(PATTERNS[1])),
        "different graphs": (patients[1], on_cortex),
        "one effect twice": (patients[1], patients[1]),
        "effect twice": (
            patients[1],
            patients[1].refit(group_by="group", covariates="age", controls="patient"),
        ),
    }
    for cause, arguments in refused.items():
        with pytest.raises(ngf.InputError, match=cause):
            ngf.compare(*arguments)
    with pytest.raises(ngf.InputError, match="'patient - control'"):
        ngf.compare(patients[1], image(PATTERNS[0]), contrast="age")


def test_the_command_python_and_the_node_agree_and_the_page_opens_with_the_answer(
    patients, tmp_path, capsys
):
    folder, out = patients[1].save(tmp_path / "cohort"), tmp_path / "out"
    files = [
        str(save_volume(tmp_path / f"in/map{n}.nii", values)) for n, values in enumerate(PATTERNS)
    ]
    assert main(["compare", str(folder), *files, "-o", str(out)]) == 0
    wanted, saved = ngf.compare(patients[1], files), ngf.load_results(out)
    assert "more negative where map0 is higher" in " ".join(capsys.readouterr().out.split())
    assert saved.findings == wanted.findings and len(saved.plot_references().axes) == 3
    (tmp_path / "node").mkdir()
    Compare(record_file=str(folder / "cohort.json"), in_files=files).run(cwd=str(tmp_path / "node"))
    assert (tmp_path / "node/correlations.tsv").read_text() == (
        out / "correlations.tsv"
    ).read_text()
    assert saved.correlations["p_fwe"].tolist() == pytest.approx(
        wanted.correlations["p_fwe"].tolist()
    )
    figure, *answers = first_screen(out / "report.html", 1280, 720, tmp_path)
    assert len(answers) == 2 and all(box["bottom"] < 720 for box in (figure, *answers))
    assert (
        "Clifford P" in (out / "report.html").read_text() and (out / "figures/summary.svg").exists()
    )
    assert main(["compare", str(folder), files[0], "-o", str(folder)]) == 1
