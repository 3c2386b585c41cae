"""No command removes or replaces what a user gave, changed or would expect to keep."""

import json
import random
import shutil

import pandas as pd
import pytest
from bids_trees import small_cohort
from synthetic import save_volume, smooth_volume

import neurograph_frames as ngf
from neurograph_frames.api import jobs
from neurograph_frames.cli.ngf import main

QUICK = "--band-edges", 20, "--tolerance", 0.05
GROUP = *QUICK, "--permutations", 50


@pytest.fixture
def maps(tmp_path):
    return [save_volume(tmp_path / f"maps/sub-{n:02d}.nii", smooth_volume(n)) for n in range(10)]


@pytest.fixture
def controls(run, blob_file, maps, tmp_path):
    run("group", blob_file, *maps[:7], *GROUP, "-o", tmp_path / "controls")
    return tmp_path / "controls"


@pytest.fixture
def no_work(monkeypatch):
    return lambda: monkeypatch.setattr(jobs, "publish_job", lambda *_, **__: pytest.fail("it ran"))


@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_of_commands_and_edits_loses_a_user_s_file(
    seed, run, blob_file, maps, controls, tmp_path, capsys
):
    choice, out, mine = random.Random(seed).choice, tmp_path / "out", {}
    run("analyze", blob_file, maps[0], *QUICK, "-o", tmp_path / "analysis")
    home = [
        lambda: ["analyze", blob_file, *maps[: choice([1, 2])], "--bands", choice([2, 3])],
        lambda: ["group", blob_file, *maps[: choice([6, 7])], *GROUP],
        lambda: ["deviations", controls, *maps[7 : choice([8, 9])]],
    ][seed % 3]
    others = [
        lambda: ["group", "--from", controls, "--permutations", 50],
        lambda: ["reconstruct", tmp_path / "analysis"],
        lambda: ["eigenmodes", blob_file, "-k", choice([2, 3])],
    ]
    names = "notes.txt", "figures/mine.svg", "design.tsv", "report.html", "blob_eigenvalues.tsv"
    statuses = []
    for step in range(14):
        words = [*(home if step < 2 else choice([home, home, *others]))(), "-o", out]
        statuses.append(main(list(map(str, words))))
        assert "Traceback" not in capsys.readouterr().err
        assert {file: file.read_bytes() for file in mine} == mine, words
        files = sorted(f for f in out.rglob("[!.]*") if f.is_file() and f not in mine)
        if mine and step % 3:
            # As the refusals advise.
            file = choice(sorted(mine))
            mine[file.rename(file.with_name(f"kept{step}"))] = mine.pop(file)
        else:
            file = choice([choice(files), choice(files), out / choice(names)])
            file.parent.mkdir(exist_ok=True)
            file.write_bytes(content := f"typed in step {step}".encode())
            mine[file] = content
    assert set(statuses) == {0, 1}


def test_clashes_are_refused_before_the_work(run, blob_file, maps, controls, tmp_path, no_work):
    no_work()
    command = "group", blob_file, *maps[:7], *GROUP, "-o"
    assert "replace this input" in run.fails(*command, controls, "--table", controls / "levels.tsv")
    assert "other maps, such as" in run.fails("group", blob_file, *maps[7:], "-o", controls)
    (controls / "mean_desc-band01_map.json").write_text("{}")
    assert "has been changed" in run.fails(*command, controls)
    assert "has been changed" in run.fails(*command, controls, "-w", tmp_path / "work")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/design.tsv").write_text("mine")
    assert "not from an earlier run" in run.fails(*command, tmp_path / "mine")


def test_a_second_person_never_erases_the_first(run, blob, blob_file, maps, controls, tmp_path):
    for start in ("analyze", blob_file, *QUICK), ("deviations", controls):
        out = tmp_path / start[0]
        first, second = (
            shutil.copy(maps[7 + n], save_volume(tmp_path / f"p{n}/con.nii", smooth_volume(0)))
            for n in range(2)
        )

        def command(*images, start=start, out=out):
            return *start[:2], *images, *start[2:], "-o", out

        run(*command(first))
        assert "[con], which this run would erase" in run.fails(*command(second))
        assert "would erase" in run.fails(*command(maps[9]))
        # The same scan is known after a move, and a new version by its place.
        run(*command(moved := first.rename(first.with_name("moved.nii"))))
        run(*command(shutil.copy(maps[9], moved), second))
    images = [ngf.to_image(blob, smooth_volume(n)[tuple(blob.voxels.T)]) for n in (20, 21)]
    for _ in range(2):
        ngf.deviations(controls, images[0]).save(tmp_path / "python")
    with pytest.raises(ngf.InputError, match="would erase"):
        ngf.deviations(controls, images[1]).save(tmp_path / "python")


def test_a_table_that_python_read_survives_saving(blob, maps, controls):
    table = controls / "quality.tsv"
    result = ngf.group_analysis(blob, maps[:7], table=table, bands=2, permutations=50)
    with pytest.raises(ngf.InputError, match="replace this input"):
        result.save(controls)


def test_a_cut_table_states_no_other_findings(run, controls):
    whole, file = run("info", controls).out, controls / "tests.tsv"
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    pd.read_table(controls / "design.tsv").assign(score=1).to_csv(controls / "design.tsv", sep="\t")
    assert run("info", controls).out == whole
    file.write_text("".join(file.read_text().splitlines(True)[:-1]))
    assert "tests.tsv: this table has been changed" in run.fails("info", controls)


def test_single_files_replace_only_their_like(run, blob_file, maps, controls, tmp_path):
    graph = "graph", "cerebellum", "--mask", save_volume(tmp_path / "m.nii", smooth_volume(0) < 9)
    run(*graph, "-o", tmp_path / "g.npz")
    run(*graph, "-o", tmp_path / "g.npz")
    assert "belongs to some results" in run.fails(*graph, "-o", controls / "graph.npz")
    smooth = "smooth", blob_file, maps[0], "--tau", 1, "-o", tmp_path / "s.nii"
    run(*smooth)
    run(*smooth)
    (tmp_path / "s.json").write_text('{"mine": 1}')
    assert "s.json: this file is not from an earlier run" in run.fails(*smooth)


def test_the_app_keeps_what_a_user_wrote(app, tmp_path):
    out = tmp_path / "out"
    words = small_cohort(tmp_path, 1), out, "participant", "--graph", "cerebellum", "--bands", 2
    app(*words)
    description, citation = out / "dataset_description.json", out / "logs/CITATION.md"
    own = {"Name": "Our study", "Authors": ["Our lab"]}
    description.write_text(json.dumps(json.loads(description.read_text()) | own))
    citation.write_text(edited := citation.read_text().replace("Methods", "Our methods"))
    app(*words)
    app(*words)
    assert json.loads(description.read_text()).items() >= own.items()
    assert [file.read_text() for file in out.glob("logs/CITATION_edited*")] == [edited]
    (table := next(out.rglob("*_bands.tsv"))).write_text("mine")
    assert "has been changed" in app.fails(*words) and table.read_text() == "mine"


def test_smoothing_replaces_only_its_own_unchanged_result(run, blob_file, maps, tmp_path):
    def words(source, target):
        return "smooth", blob_file, source, "--tau", 2, "-o", target

    raw, smoothed = maps[1].read_bytes(), tmp_path / "smoothed.nii"
    assert "Choose another name" in run.fails(*words(maps[0], maps[1]))
    run(*words(maps[0], smoothed))
    run(*words(maps[0], smoothed))
    assert "Choose another name" in run.fails(*words(maps[1], smoothed))
    smoothed.write_bytes(raw)
    assert "Choose another name" in run.fails(*words(maps[0], smoothed))
    assert smoothed.read_bytes() == maps[1].read_bytes() == raw


def test_a_cohort_is_known_by_its_maps_and_not_their_names(
    run, blob_file, maps, controls, tmp_path
):
    others = [
        save_volume(tmp_path / "b" / f.name, smooth_volume(20 + n)) for n, f in enumerate(maps)
    ]
    assert "other maps" in run.fails("group", blob_file, *others, *GROUP, "-o", controls)
    moved = maps[0].parent.rename(tmp_path / "moved")
    run("group", blob_file, *moved.iterdir(), *GROUP, "-o", controls)
