"""Cohorts in chunks, here and on Nipype; and the shortcuts that only large ones take."""

import numpy as np
import pandas as pd
import pytest
from bids_trees import SIDES
from synthetic import save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.cohort import chunks as chunking
from neurograph_frames.inference import scales
from neurograph_frames.interfaces import cohort_steps as nodes


@pytest.fixture
def words(blob_file, tmp_path):
    """Ten people with two runs each. One has a hole."""
    rows = []
    for number in range(20):
        values = smooth_volume(number // 2) * np.where(SIDES < 0, 2, 1) + smooth_volume(50 + number)
        values[:5, :, :4] *= np.nan if number == 7 else 1
        rows.append(
            [f"p{number // 2}", number % 2, save_volume(tmp_path / f"in/{number}.nii", values)]
        )
    pd.DataFrame(rows, columns=["participant_id", "run", "file"]).to_csv(
        tmp_path / "in/people.csv", index=False
    )
    return (
        "group",
        blob_file,
        "--table",
        tmp_path / "in/people.csv",
        "--repeats",
        "run",
        "--bands",
        3,
        "--permutations",
        100,
    )


def test_chunks_give_the_same_results_and_resume_after_a_failure(run, words, tmp_path, monkeypatch):
    run(*words, "-o", tmp_path / "whole")
    run(*words, "--chunk-size", 4, "-o", tmp_path / "here")
    for name in "measures", "tests":
        pd.testing.assert_frame_equal(
            *(table(tmp_path / way / f"{name}.tsv") for way in ("whole", "here")), atol=2e-3
        )
    sizes, measure = [], nodes.measure_chunk

    def failing_once(inputs, *args):
        sizes.append(len(inputs.facts))
        if sizes[-1] == 4 and sizes.count(4) == 1:
            raise ngf.InputError("The node went down.")
        return measure(inputs, *args)

    monkeypatch.setattr(nodes, "measure_chunk", failing_once)
    words += "--chunk-size", 4, "-w", tmp_path / "work", "--nprocs", 1, "-o", tmp_path / "nipype"
    assert "went down" in run.fails(*words)
    monkeypatch.setattr(nodes, "read_chunk", None)
    run(*words)
    assert sorted(sizes) == [4, 4, 8, 8]
    files = [*(tmp_path / "here").glob("*.tsv"), *(tmp_path / "here").glob("*.nii.gz")]
    assert len(files) > 30
    for file in files:
        assert file.read_bytes() == (tmp_path / "nipype" / file.name).read_bytes(), file.name


def test_a_person_is_never_split_between_chunks():
    assert chunking.chunks_of([*"aabcccde"], 2) == [range(3), range(3, 7), range(7, 8)]


def test_pooling_people_keeps_their_effect_s_wavelength_and_its_interval(monkeypatch):
    graph, images = ngf.simulate_cohort(96)
    pattern = np.sin(np.indices(images[0].shape)[0] * 2 * np.pi * 4 / 30)
    images = [type(image)(image.get_fdata() + pattern, image.affine) for image in images]
    few = (
        result := ngf.group_analysis(graph, images, band_edges=30, permutations=50)
    ).effects.iloc[0]
    monkeypatch.setattr(scales, "_MOST_UNITS_APART", 90)
    monkeypatch.setattr(scales, "_POOLS", 48)
    many = result.refit(permutations=50).effects.iloc[0]
    assert many["ci_low"] != few["ci_low"]
    assert many["wavelength_mm"] == pytest.approx(few["wavelength_mm"], rel=0.01)
    widths = [estimate["ci_high"] - estimate["ci_low"] for estimate in (few, many)]
    assert widths[1] == pytest.approx(widths[0], rel=0.2)
