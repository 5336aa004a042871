"""Decodes the bytes of a home-made front end. docs/device.md lists the formats."""

import math
import re
from collections.abc import Iterator

import numpy as np

from edge_agent.config import SourceConfig
from edge_agent.sources import cyton
from edge_agent.sources.items import Item, Samples, SourceError, name_channels
from edge_agent.sources.losses import LossFinder
from onsetwatch.blocks import Floats
from onsetwatch.messaging.causes import cause
from onsetwatch.recordings.channels import Declared

_MAX_LINE = 2**14
_MAX_BAD_LINES = 500


class Decoder:
    def __init__(self, config: SourceConfig) -> None:
        assert config.sampling_frequency
        self._pairs = cyton.DaisyPairs() if config.format == "cyton-daisy" else None
        is_cyton, packets = config.format.startswith("cyton"), 2 if self._pairs else 1
        named, most = len(config.channels), packets * cyton.CHANNELS
        if is_cyton and named > most:
            raise SourceError(cause("too-many-names", named=named, count=most))
        if self._pairs and config.sampling_frequency != cyton.DAISY_HZ:
            raise SourceError(cause("daisy-rate", rate=cyton.DAISY_HZ))
        # The user chose these names, so only those that name another signal are left out.
        chosen = dict.fromkeys(config.channels, Declared("EEG", "source.channels"))
        _, self._rows = name_channels(config, config.channels, None, chosen)
        self.labels = tuple(config.channels[row] for row in self._rows)
        modulus = 256 if is_cyton else config.counter_modulus
        self._losses = LossFinder(modulus, config.sampling_frequency, packets) if modulus else None
        self._width = named + bool(modulus)
        self._scale = config.microvolts_per_unit or (cyton.MICROVOLTS if is_cyton else 1)
        self._decode = {"text": self._text, "float32": self._float32}.get(
            config.format, self._cyton
        )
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
                raise SourceError(cause("bad-lines", count=self._width, line=line[:40]))
            # A sample was spoilt. Before the first, it is a greeting.
            if self._started and not self._losses:
                rows.append([math.nan] * self._width)
        return _finite(np.array(rows).reshape(-1, self._width))

    def _float32(self, data: bytes) -> Floats:
        whole = len(data) // (4 * self._width) * 4 * self._width
        self._rest = data[whole:]
        return _finite(np.frombuffer(data[:whole], "<f4").reshape(-1, self._width))

    def _cyton(self, data: bytes) -> Floats:
        packets, self._rest = cyton.read_packets(data)
        return (self._pairs.join(packets) if self._pairs else packets)[:, : self._width]


def _finite(rows: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(rows) < 1e20, rows, np.nan).astype(np.float64)
