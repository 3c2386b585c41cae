import os
import re

import nibabel as nib
import numpy as np
import pytest
from browser import in_browser, is_sound
from matplotlib.image import BboxImage

import neurograph_frames as ngf
from neurograph_frames.cli.ngf import main
from neurograph_frames.reports import writing


@pytest.mark.parametrize("graph", ["blob", "fsaverage5"])
def test_left_is_drawn_on_the_left(request, graph):
    graph = request.getfixturevalue(graph)
    figure = ngf.plot_maps(graph, graph.sides[:, None])
    picture = (
        next(artist for artist in figure.artists if isinstance(artist, BboxImage))
        .get_array()
        .astype(int)
    )
    left, right = np.array_split(picture[..., 0] - picture[..., 2], 2, axis=1)
    assert left.mean() > 10 and right.mean() < -10
    places = {text.get_text(): text.get_position()[0] for text in figure.texts}
    assert places["L"] < places["R"]


def test_the_demo_finds_what_it_planted_and_its_reports_open_in_a_browser(
    tmp_path, capsys, monkeypatch
):
    # On one CPU it needs no workers, which would each load and draw the same things again.
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    lay_out = writing.sections_of

    def without_later_people(result, flatmap):
        is_later = result.record.prefix.startswith(("sub-02", "sub-03"))
        return [] if is_later else lay_out(result, flatmap)

    monkeypatch.setattr(writing, "sections_of", without_later_people)
    assert main(["demo", str(tmp_path / "demo"), "--participants", "3"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    match = re.search(
        r"Found: .*= −(\d+), −(\d+), −(\d+) mm \((.*?)\), \d+ mm wide .* (\d+) to (\d+)", printed
    )
    assert np.linalg.norm(np.array(match.groups()[:3], int) - [62, 24, 12]) < 6
    assert match[4] == "left middle temporal cortex" and int(match[5]) <= 20 <= int(match[6])
    results = tmp_path / "demo/cohort/results"
    assert (results / "group/cortex_tests.tsv").exists()
    pages = [tmp_path / "demo/motor/results/report.html", results / "sub-01.html"]
    seen = in_browser([*pages, results / "group.html"], [400], tmp_path)
    assert all(map(is_sound, seen, [5, 14, 10])), seen
    assert "opposite: homotopy −" in (tmp_path / "demo/motor/results/report.html").read_text()
    page = (results / "group.html").read_text()
    assert all(title in page for title in ("Cerebellum:", "Cortex:", "White matter:"))
    links = re.findall(r'<a href="(group/.*?)"', page)
    assert len(links) > 20 and all((results / link).is_file() for link in links)


def test_language_is_leftward_from_its_maps_alone_to_a_page_in_a_browser(data, tmp_path, capsys):
    maps, out = sorted(data.glob("cohorts/language/*_zstat.nii.gz")), tmp_path / "out"
    options = ["--bands", "5", "--permutations", "1000", "-o", str(out)]
    assert main(["group", *map(str, maps), *options]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "fsaverage5" in printed and "left side was higher than the right over" in printed
    assert "does not tell one scale from two" in printed and "a patch" not in printed

    result = ngf.load_results(out)
    li = result.tests.query("measure == 'li'")
    assert (li["t"] > 2).all() and (li["p_fwe"] < 0.05).all()
    focus = result.foci.query("image == 'asymmetry'").iloc[0]
    assert focus["effect"] > 0 and np.linalg.norm(focus[["x", "y", "z"]] - [-63, -33, 10]) < 10
    where, _, side = result.answers["mean"].values()
    assert re.match(
        r"The map was above 0 over [^.]*\.\d[^.]* in the superior temporal cortex", where
    )
    assert re.match("The left side was higher than the right [^.]* superior temporal cortex", side)
    index = result.level_tests.query("measure == 'conventional_li'")["effect"].item()
    assert index == pytest.approx(0.34, abs=0.04)

    for seen in in_browser([out / "report.html"], [1280, 400], tmp_path):
        assert is_sound(seen, 5)
    page = (out / "report.html").read_text()
    assert "The spectrum has a dip" in page
    assert "), or two scales" in (out / "figures/summary.svg").read_text()
    assert "five depths" in page and "longer than this anatomy" in page and "MNI space" in page
    # The volume that comes back is the mean of those that went in, up to the sampling's blur.
    (link, *_), original = re.findall(r'href="\./(volumes/.*?)"', page), nib.load(maps[0])
    back, mean = (
        nib.load(out / link),
        np.mean([nib.load(file).get_fdata() for file in maps], axis=0),
    )
    assert back.shape == original.shape and np.array_equal(back.affine, original.affine)
    inside = np.nan_to_num(values := back.get_fdata()) != 0
    assert np.corrcoef(values[inside], np.nan_to_num(mean[inside]))[0, 1] > 0.9


def test_maps_that_fit_no_cortex_need_a_graph(run, data, tmp_path):
    maps = sorted(data.glob("cerebellum/hcp_tasks/*MO_*"))
    assert "fsaverage5 does not fit" in run.fails("group", *maps, "-o", tmp_path / "out")


@pytest.mark.parametrize("sides", ["lr", "l"])
def test_freesurfer_files_need_no_graph(run, tmp_path, sides):
    files = [tmp_path / f"{side}h.p{number}.thickness" for side in sides for number in range(6)]
    for seed, file in enumerate(files):
        nib.freesurfer.write_morph_data(file, np.random.default_rng(seed).uniform(2, 3, 10242))
    printed = run("group", *files, "--dry-run", "-o", tmp_path / "out/results").out
    assert "fsaverage5" in printed and "6 of 6 people" in printed


def test_a_report_of_200_inputs_stays_small(tmp_path):
    graph, images = ngf.simulate_cohort(200)
    out = ngf.analyze(graph, images, tmp_path / "out", ngf.Settings(bands=2))
    assert (out / "report.html").stat().st_size < 15 * 2**20
