"""An equal call with a working folder takes its steps from there."""

import nibabel as nib
import pandas as pd
import pytest

import neurograph_frames as ngf
from neurograph_frames.api.jobs import Job, cohort_job
from neurograph_frames.model.options import Model
from neurograph_frames.resources import Execution


def analyze(graph, files, output, work):
    ngf.analyze(graph, files, output, bands=3, work_dir=work)


def group(graph, files, output, work):
    job = Job(graph, ngf.Settings(bands=3), None, output, Execution(nprocs=1, work_dir=work))
    cohort_job(job, list(map(str, files)), None, Model(), (), {}).run()


def step_times(work):
    """When each step last wrote its files. Nipype's own pickles and notes are left out."""
    files = (file for ending in ("npz", "tsv", "html") for file in work.rglob(f"*.{ending}"))
    return {file: file.stat().st_mtime_ns for file in files}


@pytest.mark.parametrize(("run", "n_people"), [(analyze, 1), (group, 8)])
def test_an_equal_call_with_a_graph_built_anew_reuses_its_steps(tmp_path, run, n_people):
    output, work = tmp_path / "out", tmp_path / "work"
    files = [tmp_path / f"sub-{number}.nii.gz" for number in range(n_people)]
    for image, file in zip(ngf.simulate_cohort()[1], files, strict=False):
        nib.save(image, file)

    run(ngf.simulate_cohort()[0], files, output, work)
    times, bands = step_times(work), ngf.load_results(output).bands
    assert {"moments.npz", "bands.tsv", "report.html"} <= {file.name for file in times}

    run(ngf.simulate_cohort()[0], files, output, work)
    assert step_times(work) == times
    pd.testing.assert_frame_equal(ngf.load_results(output).bands, bands)
