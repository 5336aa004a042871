"""Decodes the bytes of a home-made front end. docs/device.md defines the three formats."""

import math
import re
from collections.abc import Iterator

import numpy as np

from edge_agent.config import SourceConfig
from edge_agent.sources.items import Item, Samples, SourceError, name_channels
from edge_agent.sources.losses import LossFinder
from onsetwatch.blocks import Floats
from onsetwatch.recordings.channels import Declared

_CYTON_BYTES = 33
_CYTON_UV = 4.5e6 / 24 / (2**23 - 1)  # an ADS1299's count, at a gain of 24
_MAX_LINE = 2**14
_MAX_BAD_LINES = 500


class Decoder:
    def __init__(self, config: SourceConfig) -> None:
        assert config.sampling_frequency
        cyton = config.format == "cyton"
        if cyton and len(config.channels) > 8:
            raise SourceError("the cyton format has 8 channels")
        # The user chose these names, so only those that name another signal are left out.
        chosen = dict.fromkeys(config.channels, Declared("EEG", "source.channels"))
        _, self._rows = name_channels(config, config.channels, None, chosen)
        self.labels = tuple(config.channels[row] for row in self._rows)
        modulus = 256 if cyton else config.counter_modulus
        self._losses = LossFinder(modulus, config.sampling_frequency) if modulus else None
        self._width = len(config.channels) + bool(modulus)
        self._scale = config.microvolts_per_unit or (_CYTON_UV if cyton else 1)
        self._decode = {"text": self._text, "float32": self._float32, "cyton": self._cyton}[
            config.format
        ]
        self._rest = b""
        self._bad_lines = 0
        self._started = False

    def feed(self, data: bytes) -> Iterator[Item]:
        rows = self._decode(self._rest + data)
        if len(rows) and self._losses:
            yield from self._losses.split(rows[:, 0], rows[:, 1:].T[self._rows] * self._scale)
        elif len(rows):
            yield Samples(rows.T[self._rows] * self._scale)

    def _text(self, data: bytes) -> Floats:
        *lines, rest = data.replace(b"\r", b"\n").split(b"\n")
        self._rest = rest[-_MAX_LINE:]
        rows = []
        for line in filter(bytes.strip, lines):
            line = line.removeprefix(b"\xef\xbb\xbf")
            cells = re.findall(rb"[^\s,;]+", line.replace(b",", b".") if b";" in line else line)
            try:
                row = [float(cell) for cell in cells]
            except ValueError:
                row = []
            if len(row) == self._width:
                self._started, self._bad_lines = True, 0
                rows.append(row)
                continue
            self._bad_lines += 1
            if self._bad_lines > _MAX_BAD_LINES:
                raise SourceError(f"expected lines of {self._width} numbers, but got {line[:40]!r}")
            if (
                self._started and not self._losses
            ):  # a sample was spoilt; before the first, a greeting
                rows.append([math.nan] * self._width)
        return _finite(np.array(rows).reshape(-1, self._width))

    def _float32(self, data: bytes) -> Floats:
        whole = len(data) // (4 * self._width) * 4 * self._width
        self._rest = data[whole:]
        return _finite(np.frombuffer(data[:whole], "<f4").reshape(-1, self._width))

    def _cyton(self, data: bytes) -> Floats:
        """A packet starts with A0 and ends with C0 to CF; anything else is passed over."""
        rows, position = [], 0
        while (start := data.find(0xA0, position)) >= 0 and start + _CYTON_BYTES <= len(data):
            if data[start + _CYTON_BYTES - 1] >> 4 != 0xC:
                position = start + 1
                continue
            offsets = range(start + 2, start + 2 + 3 * (self._width - 1), 3)
            rows.append(
                [data[start + 1], *(int.from_bytes(data[o : o + 3], signed=True) for o in offsets)]
            )
            position = start + _CYTON_BYTES
        self._rest = data[start:] if start >= 0 else b""
        return np.array(rows, np.float64).reshape(-1, self._width)


def _finite(rows: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(rows) < 1e20, rows, np.nan).astype(np.float64)
