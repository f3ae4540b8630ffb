"""Writes a small picture as PNG, so that the report needs no imaging library."""

import base64
import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_EIGHT_BITS_FROM_A_PALETTE = bytes([8, 3, 0, 0, 0])


def png_url(pixels: NDArray[np.uint8], palette: NDArray[np.uint8]) -> str:
    """`pixels` index the palette's rows of red, green and blue. Index 0 is transparent."""
    height, width = pixels.shape
    unfiltered_rows = np.pad(pixels, ((0, 0), (1, 0)))
    chunks = {
        b"IHDR": struct.pack(">II", width, height) + _EIGHT_BITS_FROM_A_PALETTE,
        b"PLTE": palette.tobytes(),
        b"tRNS": b"\0",
        b"IDAT": zlib.compress(unfiltered_rows.tobytes()),
        b"IEND": b"",
    }
    file = _SIGNATURE + b"".join(
        struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        for kind, data in chunks.items()
    )
    return f"data:image/png;base64,{base64.b64encode(file).decode()}"
