"""From a source's raw samples to the blocks that detectors see."""

from collections.abc import Sequence

import numpy as np

from onsetwatch.blocks import TICKS_PER_SECOND, Block, Flags, Floats, Ints
from onsetwatch.limits import check_signal
from onsetwatch.signal.filters import Filter, Resampler, butterworth, notch
from onsetwatch.signal.montage import build_montage, channel_name
from onsetwatch.signal.quality import QualityMeter, is_dead, is_noise_only, usable
from onsetwatch.signal.streaming import RunLength
from onsetwatch.v1.device_pb2 import QUALITY_GOOD
from onsetwatch.v1.profile_pb2 import Profile

_IMPOSSIBLE_UV = 1e7  # ten volts is a corrupt sample, not a voltage


class _Bridge:
    """Fills missing samples with the last good one, and takes away the amplifier's offset.

    The offset is taken anew after any gap but a brief one, so that the signal carries on without
    the step that would ring in every filter.
    """

    def __init__(self, rows: int, sampling_frequency: float) -> None:
        self._long = round(sampling_frequency / 10)
        self._gaps = RunLength(self._long)
        self._gap: Ints = np.full((rows, 1), self._long)
        self._last: Floats = np.zeros((rows, 1))
        self.offset: Floats = np.zeros((rows, 1))

    def process(self, samples: Floats, missing: Flags) -> Floats:
        if not missing.any() and not self._gap.any():
            self._last = samples[:, -1:].copy()
            return samples - self.offset
        gaps = np.concatenate([self._gap, self._gaps.count(missing)], axis=1)
        joined = np.concatenate([self._last, samples], axis=1)
        held = np.take_along_axis(joined, np.maximum(np.arange(gaps.shape[1]) - gaps, 0), axis=1)
        steps = np.where(gaps[:, :-1] >= self._long, np.diff(held), 0)
        offsets = self.offset + np.cumsum(steps, axis=1)
        self._gap, self._last, self.offset = gaps[:, -1:], held[:, -1:], offsets[:, -1:]
        return held[:, 1:] - offsets


class Conditioner:
    """Picks, bridges, resamples, grades, derives and filters, all causally."""

    def __init__(self, profile: Profile, labels: Sequence[str], sampling_frequency: float) -> None:
        check_signal(len(labels), sampling_frequency)
        settings = profile.conditioning
        rate = settings.sampling_frequency
        montage = build_montage(labels, profile.channels, prefer_bipolar=settings.prefer_bipolar)
        self.channels = montage.channels
        self._sources = list(montage.sources)
        self._source_names = [channel_name(labels[row]) for row in self._sources]
        self._weights = montage.weights
        self._derives = not np.array_equal(montage.weights, np.eye(len(self.channels)))
        rows = len(self._sources)
        self._bridge = _Bridge(rows, sampling_frequency)
        self._resampler = Resampler(sampling_frequency, rate)
        self._tick_samples = rate // TICKS_PER_SECOND
        self._rest: Floats = np.empty((rows, 0))
        self._rest_recorded: Floats = np.empty((rows, 0))
        self._meter = QualityMeter(rows, settings)
        self.noise_only: Flags = np.zeros(0, np.bool_)
        """For each tick of the last block, whether no channel has more than noise."""
        self.dead: Flags = np.zeros(0, np.bool_)
        """And whether none has even that."""
        self._grades: Ints = np.full(rows, QUALITY_GOOD)
        sections = [section for hz in settings.notch_hz for section in notch(hz, rate)]
        if settings.high_pass_hz:
            sections += butterworth(2, settings.high_pass_hz, rate, high_pass=True)
        self._filter = Filter(sections, len(self.channels))

    @property
    def quality(self) -> dict[str, int]:
        """The latest `Quality` of each source channel that is in use."""
        return dict(zip(self._source_names, self._grades.tolist(), strict=True))

    def process(self, samples: Floats) -> Block | None:
        """Take (source channels, samples) in microvolts; give the ticks that they complete."""
        if not samples.shape[1]:
            return None
        raw = np.asarray(samples[self._sources], np.float64)
        missing = ~(np.abs(raw) < _IMPOSSIBLE_UV)
        signal = self._resampler.process(self._bridge.process(raw, missing))
        raw[missing] = np.nan
        recorded = raw[:, self._resampler.sources]
        if self._rest.size:
            signal = np.concatenate([self._rest, signal], axis=1)
            recorded = np.concatenate([self._rest_recorded, recorded], axis=1)
        ticks = signal.shape[1] // self._tick_samples
        whole = ticks * self._tick_samples
        self._rest, self._rest_recorded = signal[:, whole:].copy(), recorded[:, whole:].copy()
        if not ticks:
            return None
        signal, recorded = signal[:, :whole], recorded[:, :whole]
        grades, unusable, doubtful = self._meter.process(signal, recorded, self._bridge.offset)
        self._grades, self.noise_only = grades[:, -1], is_noise_only(grades)
        self.dead = np.logical_and.reduce(is_dead(grades))
        if self._derives:
            signal = self._weights @ signal
            unusable, doubtful = (
                np.abs(self._weights) @ flags > 0 for flags in (unusable, doubtful)
            )
        return Block(self._filter.process(signal), usable(unusable, doubtful))
