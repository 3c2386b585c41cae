"""The labels of common atlases, put into words. Any other label stays as its user wrote it."""

import re

_DESIKAN = {
    "bankssts": "posterior superior temporal sulcus",
    "isthmuscingulate": "isthmus of the cingulate",
    **{name: name for name in ("cuneus", "precuneus", "insula")},
    **{f"{name}pole": f"{name} pole" for name in ("frontal", "temporal")},
    **{f"pars{name}": f"pars {name}" for name in ("opercularis", "triangularis", "orbitalis")},
    **{
        name: f"{name} gyrus"
        for name in ("fusiform", "lingual", "supramarginal", "parahippocampal")
    },
    **{name: f"{name} gyrus" for name in ("precentral", "postcentral")},
    **{name: f"{name} cortex" for name in ("entorhinal", "pericalcarine")},
    "paracentral": "paracentral lobule",
}
_DIRECTION = "caudal|rostral|superior|inferior|middle|lateral|medial|transverse|anterior|posterior"
_IN_LOBE = re.compile(
    rf"(?:{_DIRECTION})+(?:frontal|orbitofrontal|parietal|temporal|occipital|cingulate)"
)
_LOBULE = re.compile(r"(?:(Vermis)_)?(?:(Crus)_?)?([IVX]+[ab]?(?:_[IVX]+)?)")
_NETWORKS = {
    "Vis": "visual",
    "VisCent": "central visual",
    "VisPeri": "peripheral visual",
    "SomMot": "somatomotor",
    "DorsAttn": "dorsal attention",
    "SalVentAttn": "salience",
    "Limbic": "limbic",
    "Cont": "control",
    "Default": "default",
    "TempPar": "temporoparietal",
}
_PARTS = {
    "PFC": "prefrontal",
    "PFCl": "lateral prefrontal",
    "PFCv": "ventral prefrontal",
    "PFCd": "dorsal prefrontal",
    "PFCm": "medial prefrontal",
    "OFC": "orbitofrontal",
    "PFCmp": "posterior medial prefrontal",
    "PFCdPFCm": "dorsomedial prefrontal",
    "FEF": "frontal eye field",
    "PrCv": "ventral precentral",
    "PrC": "precentral",
    "FrOperIns": "frontal opercular and insular",
    "FrOper": "frontal opercular",
    "Ins": "insular",
    "Med": "medial",
    "Post": "posterior",
    "Cing": "cingulate",
    "Par": "parietal",
    "ParOper": "parietal opercular",
    "IPL": "inferior parietal",
    "SPL": "superior parietal",
    "IPS": "intraparietal",
    "PostC": "postcentral",
    "pCun": "precuneus",
    "pCunPCC": "precuneus and posterior cingulate",
    "Temp": "temporal",
    "TempPole": "temporal pole",
    "TempOcc": "temporo-occipital",
    "TempOccPar": "temporo-occipito-parietal",
    "PHC": "parahippocampal",
    "Aud": "auditory",
    "Rsp": "retrosplenial",
    "ExStr": "extrastriate",
    "Striate": "striate",
    "Cent": "central",
}
_NETWORK = rf"({'|'.join(_NETWORKS)})([ABC]?)"
_SCHAEFER = re.compile(rf"(?:1?7Networks_)?{_NETWORK}(?:_(\w+?))?_(\d+)")


def in_words(label: str) -> str:
    """Spell out a label without a side: of Desikan–Killiany, SUIT, Schaefer, or Yeo's networks."""
    cortical = re.sub("^ctx[-_]", "", label)
    if label.isdecimal():
        return f"region {label}"
    if cortical in _DESIKAN:
        return _DESIKAN[cortical]
    if _IN_LOBE.fullmatch(cortical):
        return re.sub(f"({_DIRECTION})", r"\1 ", cortical) + " cortex"
    if match := _LOBULE.fullmatch(label):
        vermis, crus, numeral = match.groups()
        return f"{'vermal ' if vermis else ''}{crus or 'lobule'} {numeral.replace('_', '–')}"
    if match := re.fullmatch(f"{_NETWORK} network", label):
        return _network(*match.groups())
    if match := _SCHAEFER.fullmatch(label):
        name, letter, part, number = match.groups()
        area = f"{_PARTS.get(part, part)} " if part else ""
        return f"{area}parcel {number} of the {_network(name, letter)}"
    return label


def _network(name: str, letter: str) -> str:
    return f"{_NETWORKS[name]} network {letter}".strip()
