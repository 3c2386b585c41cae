"""Packs pixels as PNG with ISA-L. With Pillow, a whole `ngf group` takes a tenth longer."""

import struct

import numpy as np
from isal import isal_zlib

_COLOUR_TYPES = {3: 2, 4: 6}
"""The format's codes for RGB and RGBA."""


def png_bytes(pixels: np.ndarray, dpi: float) -> bytes:
    """Give the file for bytes of shape (height, width, 3 or 4)."""
    (height, width, n_channels), rows = pixels.shape, pixels.reshape(len(pixels), -1)
    # Each row starts with the number of its filter. Filter 2 subtracts the row above.
    lines = np.full((height, rows.shape[1] + 1), 2, np.uint8)
    lines[0, 1:], lines[1:, 1:] = rows[0], rows[1:] - rows[:-1]
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, _COLOUR_TYPES[n_channels], 0, 0, 0),
        b"pHYs" + struct.pack(">2IB", *[round(dpi / 0.0254)] * 2, 1),
        b"IDAT" + isal_zlib.compress(lines.tobytes(), 2),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", isal_zlib.crc32(chunk))
        for chunk in chunks
    )
