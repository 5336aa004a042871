"""Wavelet features of the prediction error, with AdaBoost or a linear SVM (Zhang and Parhi).

From "Seizure detection using wavelet decomposition of the prediction error signal from a single
channel of intra-cranial EEG". A linear predictor is fitted to each 2 s of one channel. The size of
its error in four wavelet bands goes to a classifier that was trained on the patient's seizures. The
exported numbers are tested to decide as scikit-learn does.

Where it departs from the paper, and why:

- The wavelet is `db2`; the SVM's "first four features" are the logarithmic ones; 30 stumps;
  balanced classes. The paper does not say.
- Small floors in the predictor and the logarithm. Flat or low-passed signal makes them singular.
- Channel and penalty are chosen without the scored seizure. The paper picks on all the data.
- The hour after a seizure is left out of the background, if 5 minutes of other background remain.
  Unlike in the paper, the hour before stays in, and neither reaches into the next file. Most
  recordings are too short to spare both. What a family has called a false alarm always stays in.
- A 3 s average, and a tuned threshold and hold (with `--paper`, only the SVM's average). Scalp EEG
  is noisier.
- The 10-minute refractory period only with `--paper`. It would hide a second seizure.
- `--pef-difference` appends the 30 s change of all eight features. The paper used it for one
  patient.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from onsetwatch.blocks import TICKS_PER_SECOND, Block, Flags, Floats, Ints, to_ticks
from onsetwatch.detectors.protocol import (
    Detector,
    Trace,
    check_numbers,
    check_one_channel,
    check_range,
)
from onsetwatch.errors import ProfileError
from onsetwatch.signal.streaming import Every, History, Latch, RunLength, Windows
from onsetwatch.v1.methods_pb2 import Pef

FEATURES = 8
PAPER_REFRACTORY_SECONDS = 600
_SPAN_SECONDS = 3  # two to fit the predictor on, and one to apply it to
# Flat or low-passed signal would make the predictor singular and the logarithm infinite.
_RELATIVE_FLOOR = 1e-9
_FLOOR_UV = 1e-3


def paper() -> Pef:
    """Without a classifier. The paper does not name its wavelet."""
    return Pef(order=19, wavelet="db2", smoothing_seconds=1)


def levinson(autocorrelation: Floats) -> Floats:
    """Prediction error filters [1, a1, ..., am] for rows of lags 0 to m."""
    taps = np.zeros_like(autocorrelation)
    taps[:, 0] = 1
    error = autocorrelation[:, 0].copy()
    for m in range(1, taps.shape[1]):
        reflection = -np.vecdot(taps[:, :m], autocorrelation[:, m:0:-1]) / error
        taps[:, 1 : m + 1] += reflection[:, None] * taps[:, m - 1 :: -1]
        error *= 1 - reflection**2
    return taps


class Features:
    """The features of each second, from the end of the third one on."""

    def __init__(self, settings: Pef, sampling_frequency: int) -> None:
        import pywt  # only a profile with PEF pays for its memory

        self._order = int(check_range("order", settings.order, 1, 64))
        if (
            settings.wavelet not in pywt.wavelist(kind="discrete")
            or pywt.Wavelet(settings.wavelet).dec_len > 20
        ):
            raise ProfileError(f"{settings.wavelet[:20]!r} is not a wavelet of at most 20 taps")
        self._decompose = partial(
            pywt.wavedec, wavelet=settings.wavelet, mode="periodization", level=2
        )
        self._rate = sampling_frequency
        self._history = History(_SPAN_SECONDS * sampling_frequency)
        self._seconds = Every(TICKS_PER_SECOND, _SPAN_SECONDS * TICKS_PER_SECOND - 1)
        self._good = RunLength()

    def process(self, block: Block) -> tuple[Ints, Floats]:
        """The ticks at which a second ends, and (8, seconds) with NaN where the signal is bad."""
        rate, order = self._rate, self._order
        ticks = self._seconds.within(block.ticks)
        good = self._good.count(block.usable[0])[ticks] >= _SPAN_SECONDS * TICKS_PER_SECOND
        signal = self._history.extend(block.samples[0])
        if not len(ticks):
            return ticks, np.empty((FEATURES, 0))
        spans = sliding_window_view(signal, _SPAN_SECONDS * rate)[(ticks + 1) * block.tick_samples]
        spans -= spans[:, : 2 * rate].mean(axis=1, keepdims=True)
        past = spans[:, : 2 * rate]
        lags = np.stack(
            [np.vecdot(past[:, k:], past[:, : 2 * rate - k]) for k in range(order + 1)], axis=1
        )
        lags[:, 0] = lags[:, 0] * (1 + _RELATIVE_FLOOR) + _FLOOR_UV**2
        recent = sliding_window_view(spans[:, 2 * rate - order :], order + 1, axis=1)
        error = np.einsum("snk,sk->sn", recent, levinson(lags)[:, ::-1].copy())
        a2, d2, d1 = self._decompose(error)
        logs = [np.log(np.abs(part) + _FLOOR_UV).sum(axis=1) for part in (error, d1, d2, a2)]
        energies = [np.vecdot(part, part) for part in (error, d1, d2, a2)]
        return ticks, np.where(good, np.array(logs + energies), np.nan)


class Differences:
    """Appends each feature's change, if the settings ask for it."""

    def __init__(self, settings: Pef) -> None:
        seconds = int(check_range("difference_seconds", settings.difference_seconds, 0, 600))
        self._history = History(seconds, np.nan) if seconds else None
        self.count = 2 * FEATURES if seconds else FEATURES
        self._baseline = check_numbers(
            "baseline features", settings.baseline, self.count - FEATURES, FEATURES
        )

    def process(self, features: Floats) -> Floats:
        if not self._history:
            return features
        earlier = self._history.extend(features)[:, : features.shape[1]]
        return np.vstack(
            [features, features - np.where(np.isnan(earlier), self._baseline[:, None], earlier)]
        )


class Classifier:
    """Gives what scikit-learn's `decision_function` would, for features shaped (count, seconds)."""

    def __init__(self, settings: Pef, feature_count: int) -> None:
        if not settings.HasField("classifier"):
            raise ProfileError("it has no classifier")
        self._svm = settings.HasField("svm")
        if self._svm:
            self._weights = check_numbers(
                "weights", settings.svm.weights, feature_count, feature_count
            )
            self._bias = check_range("bias", settings.svm.bias, -1e30, 1e30)
            return
        stumps = settings.adaboost.stumps
        self._rows = [
            int(check_range("a stump's feature", s.feature, 0, feature_count - 1)) for s in stumps
        ]
        self._cuts, self._below, self._above = (
            check_numbers("stumps", [getattr(stump, name) for stump in stumps], 1, 1000)[:, None]
            for name in ("threshold", "below", "above")
        )

    def decide(self, features: Floats) -> Floats:
        if self._svm:
            return self._weights @ features + self._bias
        values = features[self._rows].astype(np.float32)  # as scikit-learn's trees compare them
        votes = np.where(values <= self._cuts, self._below, self._above).sum(axis=0)
        return np.where(np.isnan(features[0]), np.nan, votes)


class Scores:
    """From `Features` to the smoothed output at every tick; NaN where there is none."""

    def __init__(self, settings: Pef) -> None:
        self._differences = Differences(settings)
        self._classifier = Classifier(settings, self._differences.count)
        self._smoothing = Windows(
            int(check_range("smoothing_seconds", settings.smoothing_seconds, 1, 25)), np.nan
        )
        self._latch = Latch(np.array(np.nan))

    def process(self, ticks: Ints, features: Floats, tick_count: int) -> Floats:
        scores = self._classifier.decide(self._differences.process(features))
        smooth = self._smoothing.slide(scores).mean(axis=0) if len(ticks) else scores
        return self._latch.spread(smooth, ticks, tick_count)


class PefDetector(Detector[Floats]):
    def __init__(self, settings: Pef, channels: Sequence[str], sampling_frequency: int) -> None:
        check_one_channel(channels)
        self._features = Features(settings, sampling_frequency)
        self._scores = Scores(settings)
        self._threshold = check_range("threshold", settings.threshold, -1e9, 1e9)
        self._hold = to_ticks(check_range("hold_seconds", settings.hold_seconds, 0, 600))
        self._run = RunLength()
        self._has_scored = False
        self._channels = channels

    @property
    def ready(self) -> bool:
        return self._has_scored

    def measure(self, block: Block) -> Floats:
        scores = self._scores.process(*self._features.process(block), block.ticks)
        self._has_scored |= bool(np.isfinite(scores).any())
        return scores[None]

    def decide(self, scores: Floats) -> Flags:
        return self._run.count(scores > self._threshold) > self._hold

    def trace(self, scores: Floats) -> Trace:
        return Trace("classifier's output", scores, self._threshold, self._channels, is_ratio=False)
