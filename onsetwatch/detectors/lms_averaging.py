"""Adaptive predictors, averaged over the channels (Garcés Correa et al. 2019).

From "Adaptive filtering for epileptic event detection in the EEG". An adaptive filter predicts each
channel from its own past. The predictions are averaged over the channels, and it alarms when their
smoothed power stays over a multiple of its recent median.

The paper had 22 channels and scored whole hours. On two channels its form finds under half of the
seizures, so it runs only with `--paper`. The default is the `sensitive` setting. Tuning chooses the
ratio and the hold for either form.

The paper's form and then the default, with the reason:

- Band: all; 2 to 8 Hz. It leaves out sway and muscle, but also a seizure that has only faster
  rhythms.
- Predictor: 1,024 taps, from 10 s before; 64 taps, from 20 ms before. The paper's cannot answer
  until a seizure is 10 s old.
- Step: 1e-10 per µV²; 0.001, normalised. The paper's weights sum up all that they have seen, so a
  seizure moves them less the longer the headset has been on.
- Low-pass, first-order: 0.5 Hz; 1 Hz. The paper does not specify it. A quicker one lets the power
  fall between bursts, which breaks the hold.
- Median: 20 s; 15 minutes, of one value a second. A seizure raises a 20 s median within 10 s.
- Ratio and hold: 20, for 4 s; 2, for 10 s.
- Silent for the first: 30 s; 20 s. The delay line must fill, and the median span 20 s.

With so short a delay the predictor passes most of its band, so the default is close to a detector
of lasting power at 2 to 8 Hz. An alarm ends once the seizure fills half of the median: after 7.5
minutes at most, and sooner in a stream's first quarter of an hour.

Both forms depart from the paper in two ways:

- The step is capped at 0.5 over the energy in the taps. It diverges on large signal. The paper's
  step first reaches the cap at 2.2 mV RMS.
- Common-average channels become bipolar pairs. They sum to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from onsetwatch import kernels
from onsetwatch.blocks import Block, Flags, Floats, by_tick
from onsetwatch.detectors.protocol import ALL_CHANNELS, Detector, Trace, band_pass, check_range
from onsetwatch.limits import MAX_TAPS
from onsetwatch.signal.filters import Filter, butterworth
from onsetwatch.signal.streaming import Every, History, Latch, RunLength, RunningMedian
from onsetwatch.v1.methods_pb2 import LmsAveraging

# LMS diverges once the step times the energy in the taps passes 2. With the published step this
# cap is first reached at 2.2 mV RMS, so it leaves EEG alone.
_MAX_GAIN = 0.5
_LONGEST_MEDIAN_SECONDS = 3600
_LONGEST_MEDIAN_OF_SAMPLES_SECONDS = 120


def paper() -> LmsAveraging:
    """The published constants, at 256 Hz. The paper does not specify the smoothing."""
    return LmsAveraging(
        taps=1024,
        delay_seconds=10,
        step=1e-10,
        smoothing_hz=0.5,
        median_seconds=20,
        threshold=20,
        hold_seconds=4,
    )


def default() -> LmsAveraging:
    """For a few channels on the scalp, worn for hours.

    With the paper's step the weights never settle: they sum up all that they have seen, so a
    seizure moves them less with every minute of EEG before it. A normalised step forgets.
    """
    return LmsAveraging(
        low_hz=2,
        high_hz=8,
        taps=64,
        delay_seconds=0.02,
        step=0.001,
        normalised=True,
        smoothing_hz=1,
        median_seconds=900,
        least_median_seconds=20,
        median_interval_seconds=1,
        threshold=2,
        hold_seconds=10,
    )


@dataclass(frozen=True)
class Measured:
    ratios: Floats
    """ST(n) as a multiple of its running median, shaped (ticks, samples); 0 while warming up."""
    usable: Flags


class LmsAveragingDetector(Detector[Measured]):
    def __init__(
        self, settings: LmsAveraging, channels: Sequence[str], sampling_frequency: int
    ) -> None:
        def samples(name: str, low: float, high: float) -> int:
            return round(check_range(name, getattr(settings, name), low, high) * sampling_frequency)

        check_range("taps", settings.taps, 64, MAX_TAPS, 64)
        self._step = check_range("step", settings.step, 1e-20, _MAX_GAIN)
        self._normalised = settings.normalised
        self._threshold = check_range("threshold", settings.threshold, 1, 1e6)
        self._hold = samples("hold_seconds", 0, 600)
        self._delay = samples("delay_seconds", 0.01, 60)
        interval = max(1, samples("median_interval_seconds", 0, 1))
        longest = _LONGEST_MEDIAN_OF_SAMPLES_SECONDS * interval
        median = samples("median_seconds", 1, min(longest, _LONGEST_MEDIAN_SECONDS))
        least = samples("least_median_seconds", 0, settings.median_seconds) or median
        check_range("smoothing_hz", settings.smoothing_hz, 0.01, 30)

        band = band_pass(settings.low_hz, settings.high_hz, sampling_frequency, low_pass_order=2)
        self._band_pass = Filter(band, len(channels))
        self._weights = np.zeros((len(channels), settings.taps), np.float32)
        self._history = History(self._delay + settings.taps)
        self._smoothing = Filter(butterworth(1, settings.smoothing_hz, sampling_frequency), 1)
        self._sampling = Every(interval, interval - 1)
        self._median = RunningMedian(median // interval, max(1, least // interval // 2))
        self._latch = Latch(np.array(np.nan))
        self._warm_up = self._delay + least
        self._sight_seconds = settings.median_seconds / 2
        self._long_gap = max(1, least // 4)
        self._starved = RunLength(self._long_gap)
        self._fed = RunLength()
        self._run = RunLength()
        self._is_warm = False

    @property
    def ready(self) -> bool:
        return self._is_warm

    def has_lost_sight(self, seizure_seconds: float) -> bool:
        return seizure_seconds >= self._sight_seconds

    def decide(self, measured: Measured) -> Flags:
        held = self._run.count(measured.ratios.ravel() > self._threshold) > self._hold
        return held.reshape(measured.ratios.shape).any(axis=1) & measured.usable

    def trace(self, measured: Measured) -> Trace:
        ratios = measured.ratios[None, :, -1]
        known = np.where(ratios > 0, ratios, np.nan)
        return Trace("power over median", known, self._threshold, [ALL_CHANNELS])

    def measure(self, block: Block) -> Measured:
        desired = _without_bad(self._band_pass.process(block.samples), block.usable)
        past = self._history.extend(desired)[:, : -self._delay]
        predictions = kernels.lms(
            self._weights, past, desired, self._step, _MAX_GAIN, self._normalised
        )
        count = np.repeat(block.usable.sum(axis=0), block.tick_samples)
        average = _without_bad(predictions, block.usable).sum(axis=0) / np.maximum(count, 1)
        power = self._smoothing.process(average[None] ** 2)[0]
        # Until the delay line has filled, at the start and after a long gap, the predictions are
        # zero, and would drag the median down to where anything passes it.
        fed = self._fed.count(self._starved.count(count == 0) < self._long_gap)
        taken = self._sampling.within(len(power))
        medians = self._median.process(np.where(fed > self._delay, power, np.nan)[taken])
        median = self._latch.spread(medians, taken, len(power))
        warm = fed >= self._warm_up
        self._is_warm = bool(warm[-1])
        ratios = np.divide(power, median, out=np.zeros_like(power), where=warm & (median > 0))
        return Measured(by_tick(ratios, block.ticks), block.usable)


def _without_bad(samples: Floats, usable: Flags) -> Floats:
    if usable.all():
        return samples
    return (by_tick(samples, usable.shape[1]) * usable[..., None]).reshape(samples.shape)
