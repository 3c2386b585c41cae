"""Template files: those that nilearn ships, and TemplateFlow's."""

import os
from importlib import resources
from pathlib import Path

from platformdirs import user_cache_dir

from ..spectral.errors import InputError
from .names import HEMISPHERE_WORDS, parse_entities, split_extension

CEREBELLUM_SPACE = "MNI152NLin6Asym"
CEREBELLUM_LABELS = (8, 47)
FSAVERAGE_DENSITIES = {"fsaverage6": "41k", "fsaverage": "164k"}


def nilearn_file(name: str) -> Path:
    return Path(str(resources.files("nilearn") / "datasets" / "data" / name))


def fsaverage5_file(kind: str, hemisphere: str) -> Path:
    return nilearn_file(f"fsaverage5/{kind}_{HEMISPHERE_WORDS[hemisphere]}.gii.gz")


def cerebellum_atlas() -> Path:
    return templateflow_file(f"tpl-{CEREBELLUM_SPACE}_res-02_atlas-HCP_dseg.nii.gz")


def fslr_files(hemisphere: str) -> tuple[Path, Path]:
    """The 32k midthickness surface, and its mask without the medial wall."""
    return (
        templateflow_file(f"tpl-fsLR_den-32k_hemi-{hemisphere}_midthickness.surf.gii"),
        templateflow_file(f"tpl-fsLR_hemi-{hemisphere}_den-32k_desc-nomedialwall_dparc.label.gii"),
    )


def fsaverage_white(template: str, hemisphere: str) -> Path:
    density = FSAVERAGE_DENSITIES[template]
    return templateflow_file(f"tpl-fsaverage_hemi-{hemisphere}_den-{density}_white.surf.gii")


def templateflow_file(name: str) -> Path:
    """A file from the cache. Only one that is absent makes us reach for the network."""
    home = Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow"))
    path = home / f"tpl-{parse_entities(name)['tpl']}" / name
    if not (path.is_file() and path.stat().st_size):
        try:
            return _download(name)
        except Exception as error:
            raise InputError(
                f"{name} is not in the template cache {home}, and could not be fetched"
                f" ({type(error).__name__}). On a machine with internet access run `ngf fetch`,"
                " copy that folder here and point TEMPLATEFLOW_HOME at it; or supply your own"
                " anatomy, such as --cerebellum-mask."
            ) from error
    return path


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
