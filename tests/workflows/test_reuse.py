"""An equal call with a working folder takes its steps from there."""

import nibabel as nib
import pandas as pd
import pytest

import neurograph_frames as ngf
from neurograph_frames.interfaces.base import Stage


@pytest.fixture
def steps_run(monkeypatch):
    """The names of the steps that compute, as opposed to those found in Nipype's cache."""
    names, run = [], Stage._run_interface

    def recorded(step, runtime):
        names.append(type(step).__name__)
        return run(step, runtime)

    monkeypatch.setattr(Stage, "_run_interface", recorded)
    return names


@pytest.mark.parametrize("with_frame", [False, True])
@pytest.mark.parametrize("function", ["analyze", "group_analysis"])
def test_an_equal_call_with_a_new_graph_reuses_its_steps(
    tmp_path, steps_run, no_figures, function, with_frame
):
    files = [tmp_path / f"sub-{number}.nii.gz" for number in range(8)]
    for image, file in zip(ngf.simulate_cohort()[1], files, strict=True):
        nib.save(image, file)

    def call():
        graph, _ = ngf.simulate_cohort()
        bands = {"frame": ngf.meyer_frame(3, lmax=2)} if with_frame else {"bands": 3}
        steps_run.clear()
        getattr(ngf, function)(
            graph, files, output=tmp_path / "out", work_dir=tmp_path / "work", nprocs=1, **bands
        )
        return set(steps_run), ngf.load_results(tmp_path / "out").laterality

    first_steps, first_table = call()
    assert first_steps & {"ComputeSubbands", "MeasureChunk"}
    second_steps, second_table = call()
    assert second_steps == {"PublishResults"}
    pd.testing.assert_frame_equal(first_table, second_table)

    nib.save(ngf.simulate_cohort(seed=1)[1][0], files[0])
    assert call()[0] & {"ComputeSubbands", "MeasureChunk"}
