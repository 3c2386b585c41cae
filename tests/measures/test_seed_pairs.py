"""Seeds are measured with their mirror images, and tested over the run's segments."""

import numpy as np
import pandas as pd
import pytest
from boxes import GRAPH, SHAPE, XYZ, image, patch
from scipy import ndimage

import neurograph_frames as ngf
from neurograph_frames.pipelines.maps import analyze_sources
from neurograph_frames.signals.inputs import sources_from, with_companions

X, Y, Z = np.indices(SHAPE)
SEEDS = 1 + X // 5 + 4 * (Y // 6) + 8 * (Z // 5)
OPTIONS = {"band_edges": [40, 20], "signal_type": "timeseries"}


def simulated(seed, network=0.0, count=100):
    random = np.random.default_rng(seed)
    values = ndimage.gaussian_filter(random.normal(size=(*SHAPE, count)), 1, mode="wrap")
    return 100 + values / values.std() + np.multiply.outer(network, random.normal(size=count))


def laterality(values, seeds=SEEDS):
    sources = with_companions(sources_from(image(values)), seeds=image(seeds))
    return analyze_sources(GRAPH, sources, ngf.Settings(**OPTIONS)).table("laterality")


def true_li(network):
    """Of the map that a seed in the network would give in an endless run."""
    values = (network / np.sqrt(1 + network**2))[tuple(GRAPH.voxels.T)]
    frame = ngf.wavelength_frame(GRAPH, OPTIONS["band_edges"])
    return ngf.laterality(GRAPH, frame, values[:, None]).set_index("band")["li"]


def test_a_seed_s_li_is_the_mean_with_its_mirror_image_s():
    values, seed = simulated(0), SEEDS == 1
    series = values[tuple(GRAPH.voxels.T)]
    maps = [np.corrcoef(values[s].mean(axis=0), series)[0, 1:] for s in (seed, seed[::-1])]
    frame = ngf.wavelength_frame(GRAPH, OPTIONS["band_edges"])
    left, right = ngf.laterality(GRAPH, frame, np.transpose(maps))["li"].to_numpy().reshape(2, 3)
    rows = laterality(values, 1 * seed)
    assert rows["li"].tolist() == pytest.approx((left + right) / 2, abs=2e-3)
    assert rows["own_side"].tolist() == pytest.approx((left - right) / 2, abs=2e-3)
    assert rows["own_side"].max() > 0.1


def test_runs_without_a_side_keep_the_error_rate_and_a_planted_one_is_found():
    # Noise that is strong in some places, and a network, both alike on the two sides.
    both = patch(20) + patch(20)[::-1]
    runs = (100 + (simulated(n, both) - 100) * (1 + 3 * both[..., None]) for n in range(100))
    rows = pd.concat(laterality(values, SEEDS * (XYZ[..., 0] < 0)) for values in runs)
    assert (rows["p"] < 0.05).groupby(rows["band"]).mean().between(0.02, 0.08).all()
    hubs = 3 * (SEEDS == 4) + 3 * (SEEDS == 4)[::-1]
    network = hubs + 3 * patch(24, (22, 36, 28))
    planted = laterality(simulated(0, network, 2000)).query("seed == '4'").set_index("band")
    assert planted["li"].tolist() == pytest.approx(true_li(network).tolist(), abs=0.05)
    assert planted["p"][true_li(network).idxmin()] < 0.001


def test_a_short_run_gets_no_p_and_says_so(tmp_path):
    out = ngf.analyze(GRAPH, image(simulated(0, count=30)), tmp_path, seeds=image(SEEDS), **OPTIONS)
    result = ngf.load_results(out)
    assert result.laterality["p"].isna().all() and result.laterality["li"].notna().all()
    assert "takes 40 volumes" in result.findings["image1"]


def test_a_cohort_s_pairs_are_tested_by_network(tmp_path):
    atlas = np.select([(X < 5) & (Y < 4), (X < 5) & (Y > 10)], [1, 2])
    image(atlas).to_filename(tmp_path / "atlas.nii")
    (tmp_path / "atlas.tsv").write_text("index\tname\tnetwork\n1\ta\tSpeech\n2\tb\tOther\n")
    network = 3 * (atlas == 1) + 3 * (atlas == 1)[::-1] + 3 * patch(20, (-14, 26, 18))
    runs = [image(simulated(n, network, 60)) for n in range(10)]
    result = ngf.group_analysis(GRAPH, runs, seeds=tmp_path / "atlas.nii", **OPTIONS)
    tests = result.tests.query("measure == 'seed_li' and p_study < 0.05")
    effects = tests.query("region == 'Speech network'").set_index("band")["effect"]
    assert effects[2] > 0.2
    assert effects.tolist() == pytest.approx(true_li(network)[effects.index].tolist(), abs=0.15)
    text = ngf.group_analysis(
        GRAPH, runs, seeds=tmp_path / "atlas.nii", measures="seed_li", **OPTIONS
    ).findings["mean"]
    assert "left side varied more" in text and "seeds of the Speech network" in text
