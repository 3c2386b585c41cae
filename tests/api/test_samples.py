"""The transformer's rows, and analyses that run side by side."""

import os
from concurrent.futures import ThreadPoolExecutor

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from synthetic import AFFINE, smooth_volume

import neurograph_frames as ngf
from neurograph_frames.signals.inputs import sources_from

FIXED = ngf.Settings(band_edges=20)


def image(values):
    return nib.Nifti1Image(values, AFFINE)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=4))
def test_a_sample_s_row_does_not_depend_on_its_batch(blob, slabs):
    stack = smooth_volume(0, len(slabs))
    for number, slab in enumerate(slabs):
        stack[:, :, :slab, number] = np.nan
    bands = ngf.SubbandTransformer(blob, features=["li", "energy"], settings=FIXED)
    rows = bands.fit([image(smooth_volume(1))]).transform(image(stack))
    assert len(rows) == len(slabs)
    for number, (slab, row) in enumerate(zip(slabs, rows, strict=True)):
        if slab > 5:
            assert np.isnan(row).all()
        else:
            assert np.allclose(row, bands.transform([image(stack[..., number])])[0], atol=2e-3)


def test_labels_must_match_the_samples(blob):
    with pytest.raises(ngf.InputError, match=r"X holds 1 sample\(s\), and y 20"):
        series = ngf.Settings(signal_type="timeseries")
        ngf.SubbandTransformer(blob, settings=series).fit(image(smooth_volume(0, 20)), range(20))


def test_the_transformer_has_one_setting_for_the_number_of_bands(blob):
    maps = [image(smooth_volume(0))]
    assert clone(ngf.SubbandTransformer(blob, n_bands=3)).fit(maps).frame_.n_bands == 3
    with pytest.raises(ngf.InputError, match="as n_bands"):
        ngf.SubbandTransformer(blob, settings=ngf.Settings(bands=4)).fit(maps)


def test_analyses_in_threads_keep_their_own_results_and_the_current_folder(
    blob, tmp_path, monkeypatch, no_figures
):
    monkeypatch.setattr(os, "chdir", None)

    def analyse(number):
        values = smooth_volume(number)
        values[:7] *= 3.0 ** (-1) ** number
        out = tmp_path / str(number)
        return ngf.load_results(
            ngf.analyze(blob, image(values), out, FIXED, missing_value=number + 90)
        )

    with ThreadPoolExecutor(2) as pool:
        for number, result in enumerate(pool.map(analyse, range(4))):
            assert (np.sign(result.laterality["li"]) == (-1) ** number).all()
            (said,) = result.warnings
            assert f"{number + 90} matches nothing" in said


def test_a_working_folder_does_not_move_the_process(blob, left_map, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patched:
        patched.setattr(os, "chdir", None)
        folder = ngf.analyze(blob, left_map, "out", FIXED, work_dir="work")
    assert folder == tmp_path / "out" and (folder / "report.html").exists()
    assert list(tmp_path.glob("work/ngf-*/analyze"))


def test_a_repeated_pair_of_hemispheres_is_a_sample_again(tmp_path):
    files = [tmp_path / f"{side}h.{name}.mgh" for name in "ab" for side in "lr"]
    for file in files:
        nib.save(nib.MGHImage(np.ones((50, 1, 1), "f4"), np.eye(4)), file)
    found = sources_from([*files, *files[:2]], allow_repeats=True)
    assert [len(source.files) for source in found] == [2, 2, 2]
