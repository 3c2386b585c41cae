"""Template files: those that nilearn ships, and TemplateFlow's."""

import os
from functools import cache
from importlib import resources
from pathlib import Path

from platformdirs import user_cache_dir

from ..errors import InputError
from .names import HEMISPHERE_WORDS, parse_entities, split_extension

CEREBELLUM_SPACE = "MNI152NLin6Asym"
SURFACE_TEMPLATES = ("fsaverage5", "fsaverage6", "fsaverage", "fsLR")

_FSAVERAGE_DENSITIES = {"fsaverage6": "41k", "fsaverage": "164k"}


def nilearn_file(name: str) -> Path:
    return Path(str(resources.files("nilearn") / "datasets" / "data" / name))


def fsaverage5_file(kind: str, hemisphere: str) -> Path:
    return nilearn_file(f"fsaverage5/{kind}_{HEMISPHERE_WORDS[hemisphere]}.gii.gz")


def fsaverage5_mask(hemisphere: str) -> Path:
    """The flat map, which is the mesh with its medial wall cut out."""
    return fsaverage5_file("flat", hemisphere)


def cerebellum_atlas() -> Path:
    return templateflow_file(f"tpl-{CEREBELLUM_SPACE}_res-02_atlas-HCP_dseg.nii.gz")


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
        mask = templateflow_file(
            f"tpl-fsLR_hemi-{hemisphere}_den-32k_desc-nomedialwall_dparc.label.gii"
        )
        return surface, mask, None
    if template not in _FSAVERAGE_DENSITIES:
        raise InputError(
            f"Unknown template {template!r}. Choose from {', '.join(SURFACE_TEMPLATES)}."
        )
    name = f"tpl-fsaverage_hemi-{hemisphere}_den-{_FSAVERAGE_DENSITIES[template]}_white.surf.gii"
    return templateflow_file(name), None, None


def fetch_templates() -> Path:
    """Fill TemplateFlow's cache, and return its folder."""
    atlas = cerebellum_atlas()
    for hemisphere in "LR":
        surface_files("fsLR", hemisphere)
    return atlas.parents[1]


def templateflow_file(name: str) -> Path:
    """A file from the cache. Only one that is absent makes us reach for the network."""
    home = Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow"))
    path = home / f"tpl-{parse_entities(name)['tpl']}" / name
    if path.is_file() and path.stat().st_size:
        return path
    if fetched := _try_download(name, home):
        return fetched
    raise InputError(
        f"{name} is not in the template cache {home}, and could not be fetched: this machine may be"
        " offline. Run `ngf fetch` on one that is not, copy that folder here and point"
        " TEMPLATEFLOW_HOME at it; or supply your own anatomy, such as --cerebellum-mask."
    )


@cache
def _try_download(name: str, _home: Path) -> Path | None:
    """One attempt for a whole cohort. The client's errors are of many kinds."""
    try:
        return _download(name)
    except Exception:
        return None


def _download(name: str) -> Path:
    # Importing TemplateFlow creates its cache, which a read-only HOME would not allow.
    from templateflow import api

    entities = parse_entities(name)
    stem, extension = split_extension(name)
    return Path(
        api.get(
            entities["tpl"],
            resolution=int(entities["res"]) if "res" in entities else None,
            density=entities.get("den"),
            **{key: entities.get(key) for key in ("hemi", "atlas", "desc")},
            suffix=stem.rpartition("_")[2],
            extension=extension,
            raise_empty=True,
        )
    )
