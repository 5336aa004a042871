"""EEG in a sixth of the bytes of float32, true to half a microvolt.

A zlib stream, with for each channel: one byte e, for a step of 2**-e microvolts; a bit for each
sample that is missing; and the differences between the samples in steps, zigzag-coded, with all
their lowest bytes first.
"""

import zlib

import numpy as np

from onsetwatch.blocks import Floats

MOST_VALUES = 2**22
_FINEST = 12
_LARGEST_UV = 2.0**40


def squeeze(samples: Floats) -> bytes:
    packer, parts = zlib.compressobj(strategy=zlib.Z_RLE), list[bytes]()
    for row in samples:
        is_missing = ~np.isfinite(row)
        row = np.where(is_missing, 0, row).clip(-_LARGEST_UV, _LARGEST_UV)
        exponent = _exponent(row)
        changes = np.diff(np.round(row * 2**exponent).astype("<i8"), prepend=0)
        planes = ((changes << 1) ^ (changes >> 63)).astype("<i8").view("u1").reshape(-1, 8).T
        for part in (bytes([exponent]) + np.packbits(is_missing).tobytes(), planes[0], planes[1:]):
            parts += packer.compress(bytes(part)), packer.flush(zlib.Z_BLOCK)  # a code for each
    return b"".join(parts) + packer.flush()


def _exponent(row: Floats) -> int:
    """A faint signal gets finer steps, or it would come back flat."""
    changes = np.abs(np.diff(row))
    usual = np.median(changes[changes > 0]) if changes.any() else 1
    return int(np.clip(np.ceil(-np.log2(usual)), 0, _FINEST))


def expand(data: bytes, channel_count: int, count: int) -> Floats:
    """The reverse of `squeeze`. It raises ValueError for damage."""
    if not 0 < channel_count * count <= MOST_VALUES:
        raise ValueError
    mask_bytes, unpacker = -(-count // 8), zlib.decompressobj()
    row_bytes = 1 + mask_bytes + 8 * count
    try:
        plain = unpacker.decompress(data, channel_count * row_bytes + 1)
    except zlib.error:
        raise ValueError from None
    if not unpacker.eof:
        raise ValueError
    rows = np.frombuffer(plain, "u1").reshape(channel_count, row_bytes)
    planes = rows[:, 1 + mask_bytes :].reshape(channel_count, 8, count)
    coded = np.ascontiguousarray(planes.transpose(0, 2, 1)).view("<i8")[..., 0]
    samples = np.cumsum((coded >> 1) ^ -(coded & 1), axis=1) / 2.0 ** rows[:, :1].astype(float)
    samples[np.unpackbits(rows[:, 1 : 1 + mask_bytes], axis=1, count=count) > 0] = np.nan
    return samples
