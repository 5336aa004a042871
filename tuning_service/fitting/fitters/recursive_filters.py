"""Recursive filters for the bank, which Haas et al. suggest for very slow activity (note 6)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from onsetwatch.blocks import Floats

_IMPULSE_SAMPLES = 4096


@dataclass(frozen=True)
class Recursive:
    """In SciPy's terms."""

    b: Floats
    a: Floats

    @classmethod
    def normalised(cls, b: Floats, a: Floats) -> "Recursive":
        """Scaled so that white noise keeps its power, as under taps of unit norm."""
        if np.abs(np.roots(a)).max() > 0.9995:
            raise ValueError("it is too close to unstable; try fewer poles")
        response = signal.lfilter(b, a, signal.unit_impulse(_IMPULSE_SAMPLES))
        return cls(b / np.linalg.norm(response), a)

    @property
    def feedback(self) -> Floats:
        """The a of the paper's equation 9, which adds the past outputs."""
        return np.concatenate([self.a[:1], -self.a[1:]])

    def apply(self, samples: Floats) -> Floats:
        """As if the first sample had always been there, so that the start is no step."""
        state = signal.lfilter_zi(self.b, self.a) * samples[0]
        return signal.lfilter(self.b, self.a, samples, zi=state)[0]


def butterworth(hz: Floats, spectrum: Floats, poles: int) -> Recursive:
    """A band-pass over the spectrum's highest peak, out to where that has halved."""
    inner = spectrum[1:-1]
    peak = int(inner.argmax()) + 1
    low = np.flatnonzero(spectrum < inner.max() / 2)
    first, last = low[low < peak].max(initial=0), low[low > peak].min(initial=len(hz) - 1)
    band = [(hz[first] + hz[first + 1]) / 2, (hz[last - 1] + hz[last]) / 2]
    return Recursive.normalised(*signal.butter(poles // 2, band, "bandpass", fs=2 * hz[-1]))


def all_pole(spectrum: Floats, poles: int) -> Recursive:
    """The autoregressive filter whose power follows the spectrum (Yule and Walker)."""
    lags = np.fft.irfft(spectrum)[: poles + 1]
    a = np.concatenate([[1], -linalg.solve_toeplitz(lags[:-1], lags[1:])])
    return Recursive.normalised(np.ones(1), a)
