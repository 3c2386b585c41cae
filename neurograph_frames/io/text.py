"""Text and JSON as editors and spreadsheets save them."""

import codecs
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from .files import PathLike, reading, write_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_workbook(path: PathLike) -> bool:
    with reading(path, "readable") as file, file.open("rb") as stream:
        return stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: PathLike) -> str:
    """A file's text with ``\\n`` line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    with reading(path, "text") as file:
        if is_workbook(file):
            raise InputError("this is a workbook, not text. Save it as text.")
        raw = file.read_bytes()
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
        if encoding == "utf-8" and b"\0" in raw[:2]:
            encoding = "utf-16-le" if raw[0] else "utf-16-be"
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            if not raw.decode(errors="ignore").isascii():
                raise InputError("its encoding is mixed or unknown. Save it as UTF-8.") from None
            text = raw.decode("cp1252")
            warn(f"{file.name} is not UTF-8 and was read as Windows-1252. Check accented labels.")
        text = text.rstrip("\0\x1a")
        if "\0" in text:
            raise ValueError("it holds binary data")
    # A pattern that starts with a fixed letter is found many times faster.
    return re.sub("\r\r*\n?", "\n", text.replace("\ufeff", ""))


def read_json(path: PathLike) -> dict[str, Any]:
    text = read_text(path)
    with reading(path, "JSON"):
        try:
            content = json.loads(text, object_pairs_hook=_without_repeats)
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
