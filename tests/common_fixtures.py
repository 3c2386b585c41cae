"""What every test can ask for. ``conftest.py`` loads it."""

import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import settings
from synthetic import AFFINE, ellipsoid, smooth_volume

import neurograph_frames as ngf
from neurograph_frames.cli import app as app_cli
from neurograph_frames.cli import ngf as ngf_cli
from neurograph_frames.io import templates

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("NGF_TEST_DATA", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "data").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no real data in {folder}")
    return folder


@pytest.fixture(scope="session")
def data(shared):
    return shared / "data"


@pytest.fixture(scope="session")
def reference(shared):
    return shared / "reference"


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """No test reaches for a template, or finds one that the machine happens to have."""

    def refuse(name):
        raise ConnectionError(name)

    monkeypatch.setattr(templates, "_download", refuse)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small run's time. Reports have tests of their own."""
    from neurograph_frames.reports import page

    monkeypatch.setattr(page, "draw_blocks", lambda *_: [])


class Command:
    """Runs a command in this process. ``fails`` expects a refusal, and returns its message."""

    def __init__(self, main, capsys):
        self.main, self.capsys = main, capsys

    def __call__(self, *words):
        status = self.main([str(word) for word in words])
        output = self.capsys.readouterr()
        assert status == 0, output.err
        return output

    def fails(self, *words):
        status = self.main([str(word) for word in words])
        message = self.capsys.readouterr().err
        assert status == 1
        assert "error: " in message and "Traceback" not in message and "Unexpected" not in message
        return message


@pytest.fixture
def run(capsys, no_figures):
    return Command(ngf_cli.main, capsys)


@pytest.fixture
def app(capsys, no_figures):
    return Command(lambda words: app_cli.main([*words, "--nprocs", "1"]), capsys)


@pytest.fixture(scope="session")
def blob():
    """A small voxel graph that is symmetric about x = 0."""
    return ngf.voxel_graph(nib.Nifti1Image(ellipsoid().astype(np.uint8), AFFINE))


@pytest.fixture
def blob_file(blob, tmp_path):
    return ngf.save_graph(blob, tmp_path / "graphs" / "blob.npz")


@pytest.fixture
def left_map(tmp_path):
    """A map on the blob's grid that is three times as strong on the left."""
    volume = smooth_volume(0)
    volume[: len(volume) // 2] *= 3
    (tmp_path / "in").mkdir(exist_ok=True)
    nib.save(nib.Nifti1Image(volume, AFFINE), tmp_path / "in" / "left.nii.gz")
    return tmp_path / "in" / "left.nii.gz"


@pytest.fixture(scope="session")
def fsaverage5():
    return ngf.surface_graph(template="fsaverage5")


@pytest.fixture(scope="session")
def fslr(data):
    folder = data / "cortex/fsLR32k"
    return ngf.surface_graph(
        *(folder / f"fs_LR.32k.{side}.midthickness.surf.gii" for side in "LR"),
        left_mask=folder / "L.atlasroi.32k_fs_LR.shape.gii",
        right_mask=folder / "R.atlasroi.32k_fs_LR.shape.gii",
    )


@pytest.fixture(scope="session")
def mni_cerebellum(data):
    return ngf.voxel_graph(data / "cerebellum/Atlas_ROIs.2.nii.gz", labels=[8, 47])
