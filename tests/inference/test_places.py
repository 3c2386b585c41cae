"""Places are named by the user's regions, a standard atlas, or their position."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from synthetic import twin_spheres

import neurograph_frames as ngf
from neurograph_frames.graphs.lobes import cortical_names, plain_names
from neurograph_frames.inference.places import standard_names
from neurograph_frames.io.templates import nilearn_file

LOBES = {
    "frontal": "SMA pre-SMA aPFC dFC dlPFC frontal mFC mPFC vFC vPFC vlPFC vmPFC",
    "parietal": "IPL IPS angular_gyrus post_parietal sup_parietal",
    "temporal": "fusiform inf_temporal sup_temporal temporal",
    "occipital": "post_occipital",
    "insular": "ant_insula mid_insula post_insula",
    "cingulate": "ACC dACC",
}


def test_plain_names_hold_the_lobe_of_dosenbach_s_places():
    places = pd.read_csv(nilearn_file("dosenbach_2010.csv"))
    places["ours"] = cortical_names(places[["x", "y", "z"]].to_numpy(float))
    for lobe, names in LOBES.items():
        in_lobe = places[places["name"].str.replace(" ", "_").isin(names.split())]
        assert len(in_lobe) >= 4 and in_lobe["ours"].str.contains(lobe).all(), lobe


def test_only_known_anatomy_gets_plain_names(fsaverage5, fslr, mni_cerebellum, blob):
    for graph in fsaverage5, fslr:
        vertex = np.linalg.norm(graph.positions - [40, -50, -19], axis=1).argmin()
        assert plain_names(graph)[vertex] == "ventral temporal cortex"
    assert "superior lateral cerebellum" in plain_names(mni_cerebellum)
    assert plain_names(blob) is None
    assert plain_names(ngf.surface_graph(*twin_spheres().values())) is None


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("rostralmiddlefrontal", "rostral middle frontal cortex"),
        ("parsorbitalis", "pars orbitalis"),
    ],
)
def test_a_cached_atlas_comes_before_plain_names(fsaverage5, tmp_path, monkeypatch, label, words):
    assert "position" in standard_names(fsaverage5).source
    (folder := tmp_path / "templateflow/tpl-fsaverage").mkdir(parents=True)
    for side in "LR":
        image = nib.GiftiImage()
        for key, name in enumerate(["unknown", label, "cuneus"]):
            image.labeltable.labels.append(entry := nib.gifti.GiftiLabel(key))
            entry.label = name
        labels = 1 + (fsaverage5.anatomy.hemisphere(side).coordinates[:, 1] < 0)
        image.add_gifti_data_array(nib.gifti.GiftiDataArray(labels.astype(np.int32), "label"))
        name = f"tpl-fsaverage_hemi-{side}_den-10k_atlas-Desikan2006_seg-aparc_dseg.label.gii"
        nib.save(image, folder / name)
    names = standard_names(fsaverage5)
    assert "Desikan" in names.source
    assert np.array_equal(
        names.of_vertices, np.where(fsaverage5.positions[:, 1] < 0, "cuneus", words)
    )
