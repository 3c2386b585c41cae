"""Reads what a docstring says of each parameter, for the help of flags and of Nipype's inputs."""

import inspect
import re
from functools import cache


@cache
def described(documented: object) -> dict[str, str]:
    """Give each parameter's description as a phrase, from a docstring in NumPy's style."""
    entries = re.findall(
        r"^(\w+) : .*((?:\n +.+)+)", inspect.getdoc(documented) or "", re.MULTILINE
    )
    sentences = {name: " ".join(text.split()).removesuffix(".") for name, text in entries}
    return {name: text[0].lower() + text[1:] for name, text in sentences.items()}
