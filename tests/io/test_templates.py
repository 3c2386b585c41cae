"""The template cerebellum, from a local cache."""

import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from zipfile import ZipFile

import neurograph_frames as ngf
from neurograph_frames.inference.places import standard_names


def cached(tmp_path, source, name):
    target = tmp_path / "templateflow" / name.split("_")[0] / name
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source, target)


def test_the_mni_template_is_the_atlas_s_cerebellar_cortex(run, data, mni_cerebellum, tmp_path):
    name = "tpl-MNI152NLin6Asym_res-02_atlas-HCP_dseg.nii.gz"
    cached(tmp_path, data / "cerebellum/Atlas_ROIs.2.nii.gz", name)
    run("graph", "cerebellum", "--template", "MNI152NLin6Asym", "-o", tmp_path / "g.npz")
    graph = ngf.load_graph(tmp_path / "g.npz")
    assert graph.n_vertices == 8709 + 9144 and graph.n_edges == mni_cerebellum.n_edges
    assert graph.details["space"] == "MNI152NLin6Asym"


def test_suit_s_lobules_serve_as_regions(data, tmp_path):
    folder, stem = data / "cerebellum", "tpl-SUIT_atlas-Diedrichsen2009_dseg"
    cached(tmp_path, folder / "atl-Anatom_space-SUIT_dseg.nii.gz", f"{stem}.nii.gz")
    cached(tmp_path, folder / "atl-Anatom.tsv", f"{stem}.tsv")
    graph = ngf.voxel_graph(template="SUIT", like=folder / "tpl-SUIT_res-3_gmcmask.nii.gz")
    names = set(standard_names(graph).of_vertices)
    assert {"lobule I–IV", "lobule VIIIa", "Crus I", "vermal lobule VI"} < names
    hands = [folder / f"hcp_tasks/HCP_MO_{side}H_vs_REST.nii.gz" for side in "LR"]
    bands = ngf.SubbandTransformer(graph, 2, features="li", regions="lobules")
    li = bands.set_output(transform="pandas").fit_transform(hands)["li_V_band01"]
    assert li[0] > 0.3 and li[1] < -0.3


def test_an_empty_cache_offline_says_what_to_do(run, tmp_path):
    said = run.fails(
        "graph", "cerebellum", "--template", "MNI152NLin2009cAsym", "-o", tmp_path / "g.npz"
    )
    assert "ngf fetch" in said and "TEMPLATEFLOW_HOME" in said


def test_a_cache_that_an_older_client_began_is_brought_up_to_date(tmp_path):
    """In a process of its own, as the client reads its folder once. The server is a stand-in."""
    client, listing = Path(find_spec("templateflow").origin).parent, "conf/templateflow-skel.zip"
    # This copy of the client lists one template, since it takes seconds to index them all.
    copy = shutil.copytree(client, tmp_path / "site/templateflow")
    with ZipFile(client / listing) as skeleton, ZipFile(copy / listing, "w") as shorter:
        for name in (name for name in skeleton.namelist() if "2009cAsym" in name):
            shorter.writestr(name, skeleton.read(name))
            if "seg-aseg" not in name:
                skeleton.extract(name, tmp_path / "templateflow")
    script = """
import requests, types
answer = {"status_code": 200, "headers": {"content-length": "4"}}
requests.get = lambda *_, **__: types.SimpleNamespace(**answer, iter_content=lambda _: [b"data"])
from neurograph_frames.io.templates import cerebellum_atlas
print(cerebellum_atlas("MNI152NLin2009cAsym").read_text())
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=copy.parent, capture_output=True, text=True
    )
    assert done.stdout.split()[-1:] == ["data"], done.stderr
