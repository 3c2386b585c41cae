"""Template files: those that nilearn ships, and TemplateFlow's."""

import os
from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

from ..errors import InputError
from .names import HEMISPHERE_WORDS, bids_suffix, parse_entities, split_extension

CEREBELLUM_SPACE = "MNI152NLin6Asym"
CEREBELLUM_TEMPLATES = (CEREBELLUM_SPACE, "MNI152NLin2009cAsym")
SURFACE_TEMPLATES = ("fsaverage5", "fsaverage6", "fsaverage", "fsLR")

CEREBELLUM_LABELS = (8, 47)
"""FreeSurfer's left and right cerebellar cortex."""
_FSAVERAGE_DENSITIES = {"fsaverage5": "10k", "fsaverage6": "41k", "fsaverage": "164k"}
_ASEGS = dict(zip(CEREBELLUM_TEMPLATES, ("atlas-HCP", "seg-aseg"), strict=True))
_LOBULES = {"SUIT": "tpl-SUIT_atlas-Diedrichsen2009_dseg"}
_N_LOBULES = 28
"""The atlas's later labels are the deep nuclei."""
_QUERY_NAMES = {"den": "density", "seg": "segmentation"}


def nilearn_file(name: str) -> Path:
    return Path(str(resources.files("nilearn") / "datasets" / "data" / name))


def fsaverage5_file(kind: str, hemisphere: str) -> Path:
    return nilearn_file(f"fsaverage5/{kind}_{HEMISPHERE_WORDS[hemisphere]}.gii.gz")


def fsaverage5_mask(hemisphere: str) -> Path:
    """The flat map, which is the mesh with its medial wall cut out."""
    return fsaverage5_file("flat", hemisphere)


def cerebellum_atlas(space: str = CEREBELLUM_SPACE) -> Path:
    """A FreeSurfer-coded label image in one of the ``CEREBELLUM_TEMPLATES``."""
    if space not in _ASEGS:
        raise InputError(f"Unknown template {space!r}. Choose from {', '.join(_ASEGS)}.")
    return templateflow_file(f"tpl-{space}_res-02_{_ASEGS[space]}_dseg.nii.gz")


def cerebellar_cortex(template: str) -> tuple[Path, list[int]]:
    """A template's label image, and the labels of its cerebellar cortex."""
    if lobules := cerebellum_lobules(template):
        return lobules, list(range(1, _N_LOBULES + 1))
    return cerebellum_atlas(template), list(CEREBELLUM_LABELS)


def cerebellum_lobules(space: str) -> Path | None:
    """The lobule atlas, with a ``.tsv`` of names beside it. TemplateFlow has it in SUIT alone."""
    if space not in _LOBULES:
        return None
    templateflow_file(f"{_LOBULES[space]}.tsv")
    return templateflow_file(f"{_LOBULES[space]}.nii.gz")


def cached_atlas(graph: Mapping[str, Any]) -> tuple[str, tuple[Path, ...]]:
    """The title and files of a standard atlas for a graph's details, if the cache has them."""
    title, names = "", []
    if graph.get("space") in _LOBULES and graph.get("kind") == "cerebellum":
        title = "the SUIT atlas of lobules (Diedrichsen et al., 2009)"
        names = [_LOBULES[graph["space"]] + end for end in (".nii.gz", ".tsv")]
    elif graph.get("template") in _FSAVERAGE_DENSITIES:
        title = "the Desikan–Killiany atlas (Desikan et al., 2006)"
        names = [_desikan(graph["template"], side) for side in HEMISPHERE_WORDS]
    files = [_cache_path(name) for name in names]
    if not all(file.is_file() and file.stat().st_size for file in files):
        return "", ()
    return title, tuple(file for file in files if file.suffix != ".tsv")


def _desikan(template: str, hemisphere: str) -> str:
    edition = "_desc-curated" if template == "fsaverage" else ""
    ending = f"atlas-Desikan2006_seg-aparc{edition}_dseg.label.gii"
    return _fsaverage_name(template, hemisphere, ending)


def cortex_mask(template: str, hemisphere: str) -> Path:
    """A file from which ``read_vertex_mask`` gets a template's cortex without the medial wall."""
    if template == "fsaverage5":
        return fsaverage5_mask(hemisphere)
    if template == "fsLR":
        return templateflow_file(
            f"tpl-fsLR_hemi-{hemisphere}_den-32k_desc-nomedialwall_dparc.label.gii"
        )
    return templateflow_file(_desikan(template, hemisphere))


def surface_files(template: str, hemisphere: str) -> tuple[Path, Path | None, Path | None]:
    """A template's surface, its cortex mask and its pial surface, where it has them."""
    if template == "fsaverage5":
        return (
            fsaverage5_file("white", hemisphere),
            fsaverage5_mask(hemisphere),
            fsaverage5_file("pial", hemisphere),
        )
    if template == "fsLR":
        surface = templateflow_file(f"tpl-fsLR_den-32k_hemi-{hemisphere}_midthickness.surf.gii")
        return surface, cortex_mask(template, hemisphere), None
    if template not in _FSAVERAGE_DENSITIES:
        raise InputError(
            f"Unknown template {template!r}. Choose from {', '.join(SURFACE_TEMPLATES)}."
        )
    white, pial = (
        templateflow_file(_fsaverage_name(template, hemisphere, f"{k}.surf.gii"))
        for k in ("white", "pial")
    )
    return white, cortex_mask(template, hemisphere), pial


def _fsaverage_name(template: str, hemisphere: str, ending: str) -> str:
    density = _FSAVERAGE_DENSITIES[template]
    return f"tpl-fsaverage_hemi-{hemisphere}_den-{density}_{ending}"


def fetch_templates() -> Path:
    """Fill TemplateFlow's cache with every file that we can ask for, and return its folder."""
    atlases = [cerebellum_atlas(space) for space in CEREBELLUM_TEMPLATES]
    for space in _LOBULES:
        cerebellum_lobules(space)
    for template in SURFACE_TEMPLATES:
        for hemisphere in HEMISPHERE_WORDS:
            surface_files(template, hemisphere)
    for hemisphere in HEMISPHERE_WORDS:
        templateflow_file(_desikan("fsaverage5", hemisphere))
    return atlases[0].parents[1]


def templateflow_file(name: str) -> Path:
    """A file from the cache. Only one that is absent makes us reach for the network."""
    path = _cache_path(name)
    home = path.parents[1]
    if path.is_file() and path.stat().st_size:
        return path
    if fetched := _try_download(name, home):
        return fetched
    raise InputError(
        f"{name} is not in the template cache {home}, and could not be fetched: this machine may be"
        " offline. Run `ngf fetch` on one that is not, copy that folder here and point"
        " TEMPLATEFLOW_HOME at it; or supply your own anatomy, such as a mask."
    )


def _cache_path(name: str) -> Path:
    home = Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow"))
    return home / f"tpl-{parse_entities(name)['tpl']}" / name


@cache
def _try_download(name: str, _home: Path) -> Path | None:
    """One attempt for a whole cohort. The client's errors are of many kinds."""
    try:
        return _download(name)
    except Exception:
        return None


def _download(name: str) -> Path:
    # Importing TemplateFlow creates its cache, which a read-only HOME would not allow.
    from templateflow import api, conf

    template, query = parse_entities(name)["tpl"], template_query(name)
    if not api.ls(template, **query):
        # The client asks the server only for what its cache lists, and an older one listed less.
        conf.update(local=True, overwrite=False, silent=True)
    return Path(api.get(template, raise_empty=True, **query))


def template_query(name: str) -> dict[str, Any]:
    """The arguments under which TemplateFlow finds this file and no other."""
    entities = parse_entities(name)
    keys = ("den", "hemi", "atlas", "seg", "desc")
    return {_QUERY_NAMES.get(key, key): entities.get(key) for key in keys} | {
        "resolution": int(entities["res"]) if "res" in entities else None,
        "suffix": bids_suffix(name),
        "extension": split_extension(name)[1],
    }
