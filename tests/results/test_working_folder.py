"""A working folder never costs its user a file, or a job its own results."""

import errno
import fcntl

import pytest
from bids_trees import small_cohort
from synthetic import save_volume, smooth_volume

import neurograph_frames as ngf
from neurograph_frames.results.manifest import FIGURES, VOLUMES
from neurograph_frames.results.output_folder import check_output_folder
from neurograph_frames.results.publishing import publish, subfolder
from neurograph_frames.results.working_folder import working_folder


def test_inputs_in_folders_named_like_our_nodes_are_kept(run, blob_file, tmp_path):
    folder = tmp_path / "group/cohort"
    maps = [save_volume(folder / f"sub-{n}_con.nii.gz", smooth_volume(n)) for n in range(6)]
    (folder / "notes.txt").write_text("mine")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    run("group", blob_file, *maps, "--bands", 2, "-o", tmp_path / "out", "-w", tmp_path)
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_the_app_replaces_nothing_in_the_folder_it_is_given(app, tmp_path):
    theirs = [tmp_path / "w/participants.dot", tmp_path / "w/reports/report_sub-01/notes.txt"]
    for file in theirs:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("mine")
    options = "--graph", "cerebellum", "--bands", 2, "--write-graph", "-w", tmp_path / "w"
    said = app(small_cohort(tmp_path, 1), tmp_path / "out", "participant", *options).err
    assert [file.read_text() for file in theirs] == ["mine", "mine"] and "not ours" in said


@pytest.mark.parametrize("kept", [None, "work"])
def test_a_folder_without_our_mark_is_left_alone(tmp_path, kept):
    places = tmp_path / "out", kept and tmp_path / kept
    with working_folder(*places) as work:
        pass
    work.mkdir(parents=True, exist_ok=True)
    for file in work.iterdir():
        file.unlink()
    (work / "notes.txt").write_text("mine")
    with pytest.raises(ngf.InputError, match="not ours"), working_folder(*places):
        pass
    assert (work / "notes.txt").read_text() == "mine"


def test_jobs_that_share_a_folder_work_apart(tmp_path):
    with (
        working_folder(tmp_path / "A", tmp_path / "work") as one,
        working_folder(tmp_path / "B", tmp_path / "work") as other,
    ):
        assert one != other and one.parent == other.parent == tmp_path / "work"


@pytest.mark.parametrize("kept", [None, "work"])
def test_a_second_job_for_one_output_is_refused_while_the_first_runs(tmp_path, kept):
    places = tmp_path / "out", kept and tmp_path / kept
    with working_folder(*places) as work:
        (work / "signals.npz").touch()
        with pytest.raises(ngf.InputError, match="in use"), working_folder(*places):
            pass
        assert (work / "signals.npz").exists()
    with working_folder(*places) as again:
        assert again == work and (work / "signals.npz").exists() == bool(kept)


def test_the_jobs_of_an_array_each_find_their_own_steps_again(tmp_path):
    places = tmp_path / "out", tmp_path / "work"
    with working_folder(*places, ["sub-1"]) as one, working_folder(*places, ["sub-2"]) as other:
        assert one != other
        (other / "sub-2").mkdir()
    with working_folder(*places, ["sub-2"]) as again:
        assert again == other


def test_subfolders_are_published_and_emptied_like_the_rest(tmp_path):
    out, figure = tmp_path / "out", subfolder(tmp_path, FIGURES) / "summary.svg"
    figure.parent.mkdir()
    figure.write_text("ours")
    assert publish([figure], out, "group") == [out / "figures/summary.svg"]
    (out / "figures/mine.svg").write_text("theirs")
    publish([], out, "group")
    assert [file.name for file in (out / "figures").iterdir()] == ["mine.svg"]
    (volume := subfolder(tmp_path, VOLUMES) / "effect.nii").parent.mkdir()
    volume.write_text("ours")
    (published,) = publish([volume], out, "group")
    assert check_output_folder(out, [published.with_name("theirs.nii")], "group") == out
    with pytest.raises(ngf.InputError, match="input folder"):
        check_output_folder(out, [published], "group")


def test_a_job_runs_where_the_file_system_has_no_locks(tmp_path, monkeypatch):
    def no_daemon(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", no_daemon)
    with working_folder(tmp_path / "out", None) as work:
        assert work.is_dir()
    assert not work.exists()
