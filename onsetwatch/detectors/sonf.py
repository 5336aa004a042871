"""Statistically optimal null filters with an evolution-based classifier (Yadav et al.).

From "A new improved model-based seizure detection using statistically optimal null filter". It cuts
one of the patient's seizures into epochs of steady rhythm, which make a template. It alarms when it
finds those rhythms again in the same order. So it always decides late; its worth is that it rejects
a rhythm which does not evolve.

Where it departs from the paper, and why:

- An epoch grows while its STFT frames have a cosine similarity over 0.7. The paper cites its
  segmentation without giving it.
- Windows and holds are 2 s, smoothing 1 s, the initial gain 0.1; it runs at 128 Hz. The first two
  follow its simulation; the others are not given.
- At most five frequencies a band, each three times the reference's power. To keep a model from
  fitting anything.
- The first three epochs; thresholds of a third, a half or 0.65 of the peak; up to three templates
  (with `--paper`: all epochs, a third, the first seizure). Waiting for all would miss shorter
  seizures, and scalp background often passes a third.
- A second energy ratio for faint seizures: without the energy under 3 Hz, with transients blanked,
  and smoothed over 2 s. It is used only where it finds more of the training seizures, with no more
  false alarms over the budget (not with `--paper`). Slow background dilutes the paper's ratio, and
  so does the quarter of each transient that the paper keeps.
- A seizure that does not evolve gives a one-epoch template, as a last resort. That template cannot
  reject a steady rhythm.

Past 2,500 µV it suspends itself for 60 s, and says so in the device's status.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from onsetwatch.blocks import TICKS_PER_SECOND, Block, Flags, Floats, any_row, by_tick, to_ticks
from onsetwatch.detectors.protocol import (
    Detector,
    Trace,
    check_numbers,
    check_one_channel,
    check_range,
    check_ticks,
)
from onsetwatch.signal.filters import Filter, butterworth
from onsetwatch.signal.streaming import History, RunLength, Windows
from onsetwatch.v1.device_pb2 import Cause
from onsetwatch.v1.methods_pb2 import Sonf

MAX_TEMPLATES = 6
MAX_EPOCHS = 12
MAX_FREQUENCIES = 24
LOW_PASS_HZ = 30
_NEIGHBOURS = 3  # on each side of an outlier, which makes the paper's seven samples
_PAPER_TRANSIENT_SCALE = 0.25


def paper() -> Sonf:
    """Without templates. The paper does not give the smoothing or the initial gain."""
    return Sonf(
        window_seconds=2,
        smoothing_seconds=1,
        hold_seconds=2,
        span_seconds=60,
        initial_gain=0.1,
        suppress_transients=True,
        suspend_above_uv=2500,
        suspend_seconds=60,
    )


def faint() -> Sonf:
    """For seizures that are fainter than the background: only the energy that a model could
    explain counts against it. Without templates."""
    settings = paper()
    settings.MergeFrom(Sonf(high_pass_hz=3, blank_transients=True, smoothing_seconds=2))
    return settings


@lru_cache(maxsize=MAX_TEMPLATES * MAX_EPOCHS)
def null_filter(
    frequencies: tuple[float, ...], length: int, rate: float, gain: float
) -> tuple[Floats, Floats]:
    """The basis (length, 2 * frequencies), and the matrix that takes a window to its estimate.

    Equations 2 and 3 do not involve the signal, so equations 1 and 4 together are one fixed
    lower-triangular matrix.
    """
    phases = 2 * np.pi * np.outer(np.arange(length) / rate, frequencies)
    basis = np.hstack([np.cos(phases), np.sin(phases)])
    p = gain * np.eye(basis.shape[1])
    scales = np.empty_like(basis)
    for n, phi in enumerate(basis):
        step = p @ phi
        p -= np.outer(step, step) / (1 + phi @ step)
        scales[n] = p @ phi
    return basis.astype(np.float32), np.tril(scales @ basis.T).T.astype(np.float32)


def slow_waves(length: int, rate: float, below_hz: float) -> Floats:
    """Orthonormal cosines, shaped (length, count), that span what is slower than `below_hz`.

    Taking them out of each window is a high-pass that can come after the transients have gone. A
    filter would have to come first, and would draw each transient out into a ringing.
    """
    orders = np.arange(int(2 * below_hz * length / rate))
    cosines = np.cos(np.pi * np.outer(np.arange(length) + 0.5, orders) / length)
    return (cosines / np.linalg.norm(cosines, axis=0)).astype(np.float32)


def suppress_transients(windows: Floats, basis: Floats, scale: float) -> Floats:
    """Scale the samples around each step of the matched filter that is 3 sigma off the mean."""
    mean = windows @ basis / len(basis)
    distance = windows * (windows * (basis.shape[1] / 2) - 2 * mean @ basis.T)
    distance += np.vecdot(mean, mean)[:, None]
    outliers = distance > 9 * distance.mean(axis=1, keepdims=True)
    near = outliers.copy()
    for shift in range(1, _NEIGHBOURS + 1):
        near[:, shift:] |= outliers[:, :-shift]
        near[:, :-shift] |= outliers[:, shift:]
    return np.where(near, windows * np.float32(scale), windows)


class Ratios:
    """The smoothed energy ratio of each model, at every tick."""

    def __init__(
        self, settings: Sonf, models: Sequence[Sequence[float]], sampling_frequency: int
    ) -> None:
        # Nothing is left above 30 Hz, so half the samples carry the same at a quarter of the work.
        tick_samples = sampling_frequency // TICKS_PER_SECOND
        self._stride = max(
            s for s in range(1, sampling_frequency // 120 + 1) if tick_samples % s == 0
        )
        self._hop = tick_samples // self._stride
        self._window_ticks = check_ticks("window_seconds", settings.window_seconds, 0.5, 4)
        self._length = self._window_ticks * self._hop
        gain = check_range("initial_gain", settings.initial_gain, 1e-4, 1e4)
        self._filters = []
        for model in models:
            for hz in check_numbers("frequencies", model, 1, MAX_FREQUENCIES):
                check_range("a frequency", hz, 0.5, LOW_PASS_HZ)
            self._filters.append(
                null_filter(tuple(model), self._length, self._hop * TICKS_PER_SECOND, gain)
            )
        self._suppress = settings.suppress_transients
        self._transient_scale = 0 if settings.blank_transients else _PAPER_TRANSIENT_SCALE
        self._limit = check_range("suspend_above_uv", settings.suspend_above_uv, 0, 1e7) or math.inf
        self._suspension = to_ticks(
            check_range("suspend_seconds", settings.suspend_seconds, 0, 600)
        )
        self._smoothing = Windows(
            check_ticks("smoothing_seconds", settings.smoothing_seconds, 0.25, 30)
        )
        self._low_pass = Filter(butterworth(5, LOW_PASS_HZ, sampling_frequency), 1)
        corner = check_range("high_pass_hz", settings.high_pass_hz, 0, 10)
        self._slow = slow_waves(self._length, self._hop * TICKS_PER_SECOND, corner)
        self._history = History(self._length - self._hop)
        self._calm = RunLength(self._suspension + 1)
        self._good = RunLength()
        self.suspended = False

    def process(self, block: Block) -> Floats:
        """Shaped (models, ticks)."""
        signal = self._low_pass.process(block.samples)[0]
        peaks = by_tick(np.abs(signal), block.ticks).max(axis=1)
        calm = self._calm.count(peaks <= self._limit) > self._suspension
        self.suspended = not calm[-1]
        thinned = self._history.extend(signal[self._stride - 1 :: self._stride].astype(np.float32))
        windows = sliding_window_view(thinned, self._length)[:: self._hop].copy()
        ratios = np.empty((len(self._filters), block.ticks))
        for row, (basis, estimator) in zip(ratios, self._filters, strict=True):
            observed = windows
            if self._suppress:
                observed = suppress_transients(observed, basis, self._transient_scale)
            if self._slow.size:
                observed = observed - (observed @ self._slow) @ self._slow.T
            estimate = observed @ estimator
            row[:] = np.vecdot(estimate, estimate) / (np.vecdot(observed, observed) + 1e-3)
        ratios *= calm & (self._good.count(block.usable[0]) >= self._window_ticks)
        return self._smoothing.slide(ratios).mean(axis=0)


class Evolution:
    """Detects when a template's epochs have each been found, one after another, within the span."""

    def __init__(self, settings: Sonf, template: Sonf.Template) -> None:
        check_range("the number of epochs", len(template.epochs), 1, MAX_EPOCHS)
        share = check_range("threshold_share", template.threshold_share, 0.01, 1)
        peaks = [check_range("peak_ratio", epoch.peak_ratio, 0.001, 2) for epoch in template.epochs]
        self.thresholds = share * np.array(peaks)[:, None]
        self._hold = check_ticks("hold_seconds", settings.hold_seconds, 0.25, 60)
        self._span = to_ticks(check_range("span_seconds", settings.span_seconds, 1, 600))
        self._run = RunLength()
        self._now = 0
        # For each epoch, when the latest chain of detections that leads up to it began.
        self._began = [-math.inf] * len(peaks)
        self._matched_at = -1

    def process(self, ratios: Floats) -> Flags:
        runs = self._run.count(ratios > self.thresholds)
        last = len(runs) - 1
        matches = [self._matched_at]
        # Later epochs first, so that two found at the same moment are not taken as a sequence.
        for tick, back in np.argwhere(self._hold == runs[::-1].T).tolist():
            epoch, now = last - back, self._now + tick
            self._began[epoch] = self._began[epoch - 1] if epoch else now
            if epoch == last and now - self._began[epoch] <= self._span:
                matches.append(now)
        found_at = self._now + np.arange(runs.shape[1]) - (runs[last] - self._hold)
        self._now, self._matched_at = self._now + runs.shape[1], matches[-1]
        return (runs[last] >= self._hold) & np.isin(found_at, matches)


class SonfDetector(Detector[Floats]):
    def __init__(self, settings: Sonf, channels: Sequence[str], sampling_frequency: int) -> None:
        check_one_channel(channels)
        check_range("the number of templates", len(settings.templates), 1, MAX_TEMPLATES)
        self._evolutions = [Evolution(settings, template) for template in settings.templates]
        self._splits = np.cumsum([len(template.epochs) for template in settings.templates])[:-1]
        models = [
            epoch.frequencies_hz for template in settings.templates for epoch in template.epochs
        ]
        self._ratios = Ratios(settings, models, sampling_frequency)
        self._limit = settings.suspend_above_uv
        self._lines = [
            f"{channels[0]}, template {number}, epoch {epoch + 1}"
            for number, template in enumerate(settings.templates, 1)
            for epoch in range(len(template.epochs))
        ]

    @property
    def ready(self) -> bool:
        return True

    @property
    def notice(self) -> Cause | None:
        values = {"microvolts": f"{self._limit:g}"}
        return Cause(code="detector-suspended", values=values) if self._ratios.suspended else None

    def measure(self, block: Block) -> Floats:
        return self._ratios.process(block)

    def decide(self, ratios: Floats) -> Flags:
        by_template = np.split(ratios, self._splits)
        return any_row(list(map(Evolution.process, self._evolutions, by_template)))[None]

    def trace(self, ratios: Floats) -> Trace:
        thresholds = np.vstack([evolution.thresholds for evolution in self._evolutions])
        return Trace("each epoch's energy ratio", ratios, thresholds, self._lines, is_ratio=False)
