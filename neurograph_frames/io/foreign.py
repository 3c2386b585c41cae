"""Formats that labs have and we do not read, so that an intact file is not called damaged."""

import re
from pathlib import Path

_TO_NIFTI = "Convert it to NIfTI"
_TO_GIFTI = "Convert it to GIfTI"
_TO_ITK = "Convert it to an ITK transform"
_FORMATS = (
    (r"dcm|ima|dicom", "DICOM", f"{_TO_NIFTI} with dcm2niix"),
    (r"v", "ECAT", f"{_TO_NIFTI} with dcm2niix"),
    (r"par|rec", "Philips PAR/REC", f"{_TO_NIFTI} with dcm2niix"),
    (r"nrrd|nhdr", "NRRD", _TO_NIFTI),
    (r"mha|mhd", "MetaImage", _TO_NIFTI),
    (r"mih", "MRtrix's split", "Join it into a .mif file with mrconvert"),
    (r"vmr|vmp|vtc|fmr|v16", "BrainVoyager's volume", _TO_NIFTI),
    (r"smp|mtc|srf", "BrainVoyager's surface", _TO_GIFTI),
    (r"dset", "SUMA's", f"{_TO_GIFTI} with ConvertDset"),
    (r"w", "FreeSurfer's paint", "Convert it to MGH with mri_surf2surf"),
    (r"stc", "MNE's source estimate", _TO_GIFTI),
    (r"vtk|vtp|obj|ply|stl|off|mz3|asc|dfs", "a general mesh", _TO_GIFTI),
    (r"tck|trk|trx", "a streamline", "Give an image"),
    (r"fib|fz|src|sz", "DSI Studio's", "Export the map that you want as NIfTI"),
    (r"lta|dat", "FreeSurfer's transform", f"{_TO_ITK} with lta_convert --outitk"),
    (r"m3z", "FreeSurfer's warp", f"{_TO_ITK} with mri_warp_convert"),
    (r"xfm", "MNI's transform", _TO_ITK),
    (r"x5", "the X5 transform", _TO_ITK),
    (r"1d", "AFNI's text", "Convert a transform to ITK's format, and values to .tsv"),
    (r"sav|dta|rds|rdata", "a statistics program's", "Save it as tab-separated text"),
    (r"zip|tar|tgz|7z", "an archive", "Unpack it"),
)


def foreign_format(path: Path, expected: str) -> str | None:
    """What to say of a file that could not be parsed, if it is in such a format unexpectedly."""
    ending = Path(path.name.lower().removesuffix(".gz")).suffix[1:]
    if _is_dicom(path):
        ending = "dcm"
    for endings, name, remedy in _FORMATS:
        if re.fullmatch(endings, ending) and f".{ending} " not in expected:
            return f"this file is in {name} format, which is not read here. {remedy}."
    return None


def _is_dicom(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(132)[128:] == b"DICM"
    except OSError:
        return False
