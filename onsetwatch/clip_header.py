"""The file that holds a `Clip`, on the device and in the tuning service.

Eight bytes "OWCLIP01", of which the last two are the format's version; the length of a serialised
Clip as four bytes, little-endian; that Clip; then its samples as in `ClipPiece`.
In version 02, which a device's ring has, the samples are as `recordings/compact.py` says.
"""

from typing import BinaryIO

from google.protobuf.message import DecodeError

from onsetwatch.errors import RecordingError
from onsetwatch.limits import MAX_PAYLOAD_BYTES
from onsetwatch.v1.device_pb2 import Clip

MAGIC = b"OWCLIP"
_PLAIN, _COMPACT = b"01", b"02"


def clip_header(clip: Clip, *, compact: bool = False) -> bytes:
    """What comes before the samples in a clip file."""
    data = clip.SerializeToString()
    return MAGIC + (_COMPACT if compact else _PLAIN) + len(data).to_bytes(4, "little") + data


def read_clip_header(file: BinaryIO) -> Clip:
    """Leaves `file` at the first sample."""
    head = file.read(12)
    size = int.from_bytes(head[8:], "little")
    if head[:6] == MAGIC and head[6:8] > _COMPACT:
        raise RecordingError(f"{file.name} is a clip from a later Onsetwatch")
    try:
        if head[:8] not in (MAGIC + _PLAIN, MAGIC + _COMPACT) or not 0 < size < MAX_PAYLOAD_BYTES:
            raise DecodeError
        return Clip.FromString(file.read(size))
    except DecodeError:
        raise RecordingError(f"{file.name} is a damaged clip") from None


def is_compact(file: BinaryIO) -> bool:
    file.seek(len(MAGIC))
    return file.read(2) == _COMPACT
