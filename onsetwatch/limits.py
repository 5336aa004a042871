"""The sizes that Onsetwatch accepts. Each is checked before the memory is taken."""

from onsetwatch.errors import OnsetwatchError, RecordingError
from onsetwatch.text.numbers import in_digits

MAX_CHANNELS = 256
MIN_SAMPLING_FREQUENCY = 100
MAX_SAMPLING_FREQUENCY = 8000
MAX_RECORDING_SECONDS = 366 * 86400
MAX_UPLOAD_BYTES = 8 * 2**30
MAX_UNPACKED_BYTES = 8 * 2**30
MAX_PACKED_FILES = 1000
MAX_ADDRESSES = 8
MAX_EMBEDDED_DEVICES = 1000
"""On the embedded broker. More are not known to be safe when they all drop off together."""
MAX_PAYLOAD_BYTES = 512_000
MAX_REQUEST_BYTES = 4 * 2**20
"""Of one gRPC message to the tuning service."""
MAX_TAPS = 4096
MAX_PROFILE_BYTES = 400_000
SPECTRUM_BINS = 30
"""Of a night's summary, from 1 Hz up."""
FROZEN_SECONDS = 45
"""A step that takes this long hangs. It is over twice what a database waits for a lock."""


def require_range(key: str, value: float | None, low: float, high: float) -> None:
    """Both ends are allowed, and so is None, which is a key left unset."""
    if value is not None and not low <= value <= high:
        raise OnsetwatchError(
            f"{key} is {in_digits(value)}; it must be from {in_digits(low)} to {in_digits(high)}"
        )


def check_signal(channel_count: int, sampling_frequency: float) -> None:
    """Raise `RecordingError` if a recording or a stream is past the limits."""
    if not 1 <= channel_count <= MAX_CHANNELS:
        raise RecordingError(f"{channel_count} EEG channels; the limit is 1 to {MAX_CHANNELS}")
    if not MIN_SAMPLING_FREQUENCY <= sampling_frequency <= MAX_SAMPLING_FREQUENCY:
        raise RecordingError(
            f"sampled at {in_digits(sampling_frequency)} Hz; the limit is "
            f"{MIN_SAMPLING_FREQUENCY} to {MAX_SAMPLING_FREQUENCY} Hz"
        )
