"""The scripts in workflows/, and the paper's findings in them."""

import importlib
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from bids_trees import SIDES, small_cohort
from synthetic import ellipsoid, save_volume, smooth_volume, table


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "workflows")
    return lambda name, *words: importlib.import_module(name).main([str(word) for word in words])


def test_minnesota(script, tmp_path):
    results, grid = script("study1_minnesota", tmp_path), np.linspace(0, 2, 400)
    for energy, frames in results.values():
        warp = {label: frame.warped(grid) / 2 for label, frame in frames.items()}
        own, white = warp["approximate"], warp["spectrum-adapted"]
        assert np.abs(warp["exact"] - own).mean() < 0.01
        assert np.ptp(energy.in_bands(frames["approximate"])) < 0.2 * np.ptp(
            energy.in_bands(frames["spectrum-adapted"])
        )
        distance = np.abs(own - white).mean()
        for label, target in ("+20 dB", own), ("+0 dB", (own + white) / 2), ("-20 dB", white):
            assert np.abs(warp[label] - target).mean() < 0.05 * distance
    assert results["F2"][0].quantiles(0.5) < results["F1"][0].quantiles(0.5)
    assert len(list(tmp_path.glob("*.png"))) == 2


def energy_lies_low_and_eigenvalues_high(energy):
    return (
        energy.cumulative(0.5 * energy.lmax) > 0.75
        and energy.white_noise.cumulative(0.5 * energy.lmax) < 0.2
    )


def test_cerebellum_on_simulated_runs(script, tmp_path, no_figures):
    assert energy_lies_low_and_eigenvalues_high(script("study2_cerebellum", tmp_path))


def test_cerebellum_on_real_maps(script, data, tmp_path, no_figures):
    mask, maps = (
        data / "cerebellum/tpl-SUIT_res-2_gmcmask.nii.gz",
        sorted(data.glob("cerebellum/hcp_tasks/*MO_*")),
    )
    assert energy_lies_low_and_eigenvalues_high(
        script("study2_cerebellum", tmp_path, "--mask", mask, "--images", *maps)
    )


def test_cortical_asymmetry(script, tmp_path, no_figures):
    foci = script("study3_cortical_asymmetry", tmp_path, "--permutations", 500).foci
    assert (
        foci.query("contrast == 'patient - control'")["place"]
        .iloc[0]
        .startswith("left middle temp")
    )
    assert (tmp_path / "seed_networks.png").exists() and (tmp_path / "pet/report.html").exists()


def test_white_matter(script, tmp_path, no_figures):
    curves = script("study4_white_matter", tmp_path)
    assert curves.loc[curves["change"].idxmax(), "lag"] == 6
    assert (tmp_path / "whitematter_frame.png").exists()


def test_event_locked_energy_of_a_real_run_is_that_of_its_volumes(
    script, data, tmp_path, no_figures
):
    folder = data / "fmri/localizer"
    mask, bold = (folder / f"real_data_vol_4_regions_{name}.nii.gz" for name in ("mask", "BOLD"))
    image = nib.load(mask)
    inside = save_volume(tmp_path / "mask.nii", image.get_fdata() > 0, image.affine)
    given = "--mask", inside, "--bold", bold, "--events", folder / "events.tsv", "--tr", 2.4
    curves = script("study4_white_matter", tmp_path / "out", *given)
    assert curves["trial_type"].nunique() == 10
    energy = table(tmp_path / "out/results/energy.tsv").query("band == 1")["energy"].to_numpy()
    own = curves.query("trial_type == 'phraseaudio' and band == 1 and lag < 8")
    onsets = table(folder / "events.tsv").query("trial_type == 'phraseaudio'")["onset"].to_numpy()
    trials = np.interp(onsets[:, None] + own["lag"].to_numpy(), 2.4 * np.arange(128), energy)
    assert (own["n"] == len(trials)).all()
    assert np.allclose(
        own["change"], 100 * (trials.mean(axis=0) / trials[:, 0].mean() - 1), atol=0.01
    )


def test_a_lab_s_own_workflow(script, left_map, tmp_path):
    script(
        "lab_workflow", tmp_path / "out", save_volume(tmp_path / "mask.nii", ellipsoid()), left_map
    )
    assert (table(tmp_path / "out/tables/laterality.tsv")["li"] > 0).all()
    assert (tmp_path / "out/subbands/left_desc-band04_map.nii.gz").exists()


def test_a_cohort_in_a_lab_s_workflow(script, tmp_path, no_figures):
    rows = ["participant_id\tgroup\tfile"]
    for number in range(12):
        gain = np.where(SIDES < 0, 1 + 2 * (number % 2), 1)
        save_volume(tmp_path / f"{number}.nii", smooth_volume(number) * gain)
        rows.append(f"p{number}\t{'ab'[number % 2]}\t{number}.nii")
    (tmp_path / "people.tsv").write_text("\n".join(rows))
    mask = save_volume(tmp_path / "mask.nii", ellipsoid())
    result = script("cohort_workflow", tmp_path / "out", mask, tmp_path / "people.tsv")
    assert result.tests.query("measure == 'li' and contrast == 'b - a'")["effect"].min() > 0.4
    assert "Our study" in (tmp_path / "out/report.html").read_text()


def test_participants_in_a_lab_s_workflow_serve_the_app_s_group_level(script, app, tmp_path):
    root, out = small_cohort(tmp_path, 3), tmp_path / "out"
    script("participant_workflow", out, root, "01", "sub-02", "03")
    assert "Cerebellum" in (out / "sub-02.html").read_text()
    app(root, out, "group", "--permutations", 20)
    indices = table(out / "group/cerebellum_measures.tsv")
    assert len(indices) == 3 * 3
    # A gain of 1.5 is an LI of 0.385, in the band that is too fine to cross the midline.
    assert np.allclose(indices.query("band == 3")["li"], 0.385, atol=0.02)
