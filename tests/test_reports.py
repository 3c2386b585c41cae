import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.image import BboxImage

import neurograph_frames as ngf
from neurograph_frames.cli.ngf import main

COUNT_IMAGES = """<script>addEventListener("load", () => { document.title = [
  document.images.length, [...document.images].filter(i => i.naturalWidth > 100).length,
  performance.getEntriesByType((
      "resource"
  )).length, document.documentElement.scrollWidth - innerWidth,
].join(" ") })</script>"""


def in_browser(page, folder):
    """Images, images that decoded, requests made, and pixels of sideways overflow."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs Chromium")
    (folder / "page.html").write_text(page.read_text() + COUNT_IMAGES)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
        " --disable-component-update --disable-sync"
    )
    command = [
        chromium,
        *flags.split(),
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--user-data-dir={folder / 'profile'}",
    ]
    dom = subprocess.run(
        [*command, "--dump-dom", (folder / "page.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    return [int(word) for word in re.search("<title>(.*)</title>", dom)[1].split()]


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


def test_the_demo_runs_and_its_reports_open_in_a_browser(tmp_path):
    assert main(["demo", str(tmp_path / "demo"), "--participants", "3"]) == 0
    results = tmp_path / "demo/cohort/results"
    assert (results / "group/cortex_laterality.tsv").exists()
    for page, least in (
        (tmp_path / "demo/motor/results/report.html", 5),
        (results / "sub-01.html", 17),
        (results / "group.html", 12),
    ):
        images, decoded, requests, overflow = in_browser(page, tmp_path)
        assert images == decoded >= least and requests == 0 and overflow <= 0
    assert all(
        title in (results / "group.html").read_text()
        for title in ("Cerebellum:", "Cortex:", "White matter:")
    )
