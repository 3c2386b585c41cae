import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.image import BboxImage
from synthetic import table

import neurograph_frames as ngf
from neurograph_frames.cli.ngf import main

WATCH = """<script>var faults = 0;
addEventListener("error", () => faults++, true);
addEventListener("load", () => {
  document.querySelectorAll("details").forEach(one => one.open = true);
  setTimeout(() => { document.title = [
    document.images.length, [...document.images].filter(i => i.naturalWidth > 100).length,
    faults + performance.getEntriesByType("resource").filter(r => /^(ht|f)/.test(r.name)).length,
    document.documentElement.scrollWidth - innerWidth,
  ].join(" ") }, 2000)
})</script>"""


def in_browser(page, folder, width):
    """With every fold and viewer open: images, those that decoded, faults, sideways overflow."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs Chromium")
    (folder / "page.html").write_text(page.read_text().replace("<body>", f"<body>{WATCH}"))
    command = [
        chromium,
        *["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
        *["--disable-background-networking", "--disable-component-update"],
        *["--host-resolver-rules=MAP * ~NOTFOUND", "--enable-unsafe-swiftshader"],
        *["--enable-logging=stderr", "--virtual-time-budget=5000", f"--window-size={width},900"],
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--user-data-dir={folder / 'profile'}",
    ]
    done = subprocess.run(
        [*command, "--dump-dom", (folder / "page.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    # The console also hears of the viewers' frames, and of requests that the page's policy stopped.
    assert not re.findall(r"CONSOLE.*(?:Uncaught|Refused|violates|ERR_).*", done.stderr)
    return [int(word) for word in re.search("<title>(.*)</title>", done.stdout)[1].split()]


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
        (tmp_path / "demo/pet/results/report.html", 5),
        (results / "sub-01.html", 17),
        (results / "group.html", 12),
    ):
        for width in 1280, 400:
            images, decoded, faults, overflow = in_browser(page, tmp_path, width)
            assert images == decoded >= least and faults == 0 and overflow <= 0
    assert table(tmp_path / "demo/motor/results/laterality.tsv")["homotopy"].max() < 0
    clusters = table(tmp_path / "demo/pet/results/clusters.tsv")
    best = clusters.query("image == 'laterality' and contrast == 'patient - control'").iloc[0]
    band = table(tmp_path / "demo/pet/results/bands.tsv").iloc[best["band"] - 1]
    assert best["p_fwe"] < 0.01 and 12 < band["wavelength_mm"] < 24
    assert np.linalg.norm(best[["x", "y", "z"]].to_numpy(float) - [-55, -25, -12]) < 12
    assert all(
        title in (results / "group.html").read_text()
        for title in ("Cerebellum:", "Cortex:", "White matter:")
    )


def test_a_report_of_200_inputs_stays_small(tmp_path):
    graph, images = ngf.simulate_cohort(200)
    out = ngf.analyze(graph, images, tmp_path / "out", ngf.Settings(bands=2))
    assert (out / "report.html").stat().st_size < 15 * 2**20
