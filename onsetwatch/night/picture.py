"""The spectrogram as a PNG, with no library, since the plain install has none for pictures."""

import struct
import zlib

import numpy as np

from onsetwatch.blocks import Floats

COLOURS = ((10, 18, 40), (18, 84, 120), (32, 160, 150), (170, 215, 110), (255, 250, 200))
"""From faint to strong, and ever lighter, so that it also reads in grey."""
_SHADES = 48


def to_png(brightness: Floats) -> bytes:
    """Of values from 0 to 1, with the first row at the bottom. NaN is transparent."""
    shades = np.rint(brightness * (_SHADES - 1))
    shades[np.isnan(shades)] = _SHADES
    shades = shades.astype(np.uint8)[::-1]
    rows = np.pad(shades, ((0, 0), (1, 0))).tobytes()  # each begins with its filter, 0
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # EEG has no longer repeats to search for
    places = np.linspace(0, len(COLOURS) - 1, _SHADES + 1)
    palette = [np.interp(places, range(len(COLOURS)), part) for part in zip(*COLOURS, strict=True)]
    height, width = shades.shape
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),
        b"PLTE": np.array(palette, np.uint8).T.tobytes(),
        b"tRNS": b"\xff" * _SHADES + b"\0",
        b"IDAT": packer.compress(rows) + packer.flush(),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in chunks.items()
    )
