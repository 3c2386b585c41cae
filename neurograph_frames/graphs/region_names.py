"""What a region's name says of its side."""

import re

from .anatomy import LEFT, RIGHT

_SIDE = re.compile(r"(?:^|[\s_.-])(left|right|lh|rh|l|r)(?=[\s_.-]|$)", re.IGNORECASE)


def split_side(name: str) -> tuple[str, int]:
    """``Left_CrusI`` is ``CrusI`` on the left. A name that says nothing clear has side 0."""
    marks = list(_SIDE.finditer(name))
    if len(marks) != 1:
        return name, 0
    bare = (name[: marks[0].start()] + name[marks[0].end() :]).strip(" _.-")
    return bare or "hemispheres", LEFT if marks[0][1][0] in "lL" else RIGHT
