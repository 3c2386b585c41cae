"""Text and JSON as editors and spreadsheets save them."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import charset_normalizer

from ..errors import InputError, warn
from .files import PathLike, reading, write_text

_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def is_workbook(path: PathLike) -> bool:
    with reading(path, "readable") as file, file.open("rb") as stream:
        return stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: PathLike) -> str:
    """A file's text with ``\\n`` line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    with reading(path, "text") as file:
        if is_workbook(file):
            raise InputError("this is a workbook, not text. Save it as text.")
        raw = file.read_bytes()
        # Left to its statistics, the library takes some short tables in UTF-8 for UTF-16 or
        # Windows-1252, and those with many symbols for no text. Wide encodings are full of zeros.
        encodings = _WIDE if raw[:64].rstrip(b"\0").count(0) > 1 else _NARROW
        matches = charset_normalizer.from_bytes(raw, cp_isolation=encodings, threshold=math.inf)
        match = min(matches, key=_count_beyond_ascii, default=None)
        is_windows = match is not None and match.encoding == "cp1252"
        # Rows in UTF-8 among rows in Windows-1252 would spell one label in two ways.
        if match is None or (is_windows and not raw.decode(errors="ignore").isascii()):
            raise InputError("its encoding is mixed or unknown. Save it as UTF-8.")
        if is_windows:
            warn(f"{file.name} is not UTF-8 and was read as Windows-1252. Check accented labels.")
        text = str(match).rstrip("\0\x1a")
        if "\0" in text:
            raise ValueError("it holds binary data")
    # A pattern that starts with a fixed letter is found many times faster.
    return re.sub("\r\r*\n?", "\n", text.replace("\ufeff", ""))


def _count_beyond_ascii(match: charset_normalizer.CharsetMatch) -> int:
    """A wrong encoding makes more such letters of a table than the right one."""
    return len(str(match)) - len(str(match).encode("ascii", "ignore"))


def read_json(path: PathLike) -> dict[str, Any]:
    with reading(path, "JSON") as file:
        try:
            content = json.loads(file.read_bytes(), object_pairs_hook=_without_repeats)
        except UnicodeDecodeError as error:
            raise InputError("this is not JSON in Unicode. Save it as UTF-8 text.") from error
        except json.JSONDecodeError as error:
            raise InputError(
                f"this is not valid JSON: {error}. Mend it there; JSON takes straight double"
                " quotes, decimal points, and no comments or trailing commas."
            ) from error
        if not isinstance(content, dict):
            raise InputError("its JSON must be one object, in braces.")
    return content


def write_json(path: PathLike, content: Mapping[str, Any]) -> Path:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False, default=_plain)
    return write_text(path, text + "\n")


def lookup(content: Mapping[str, Any], key: str) -> Any:
    """A key's value, whatever its letter case and padding; None if absent."""
    if key in content:
        return content[key]
    return next((v for k, v in content.items() if k.strip().lower() == key.lower()), None)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if content.setdefault(key, value) is not value and content[key] != value:
            raise InputError(f"the key {key!r} stands twice, with different values. Keep one.")
    return content


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
