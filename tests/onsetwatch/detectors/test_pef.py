"""Zhang and Parhi: the features."""

import numpy as np
import pytest
import pywt
from scipy import signal

from onsetwatch.detectors import pef
from tests.signals import RATE, block, patient


def literal(s, second):
    """Section II-C: Wiener-Hopf on two seconds, the error on the next, and its 8 features."""
    s = s[(second - 2) * RATE : (second + 1) * RATE]
    s = s - s[: 2 * RATE].mean()
    window = s[: 2 * RATE]
    r = np.array([window[k:] @ window[: len(window) - k] for k in range(20)])
    w = np.linalg.solve([[r[abs(i - j)] for j in range(19)] for i in range(19)], r[1:])
    e = np.array([s[n] - w @ s[n - 1 : n - 20 : -1] for n in range(2 * RATE, 3 * RATE)])
    a1, d1 = pywt.dwt(e, "db2", "periodization")
    a2, d2 = pywt.dwt(a1, "db2", "periodization")
    parts = (e, d1, d2, a2)
    return [np.log(np.abs(p) + 1e-3).sum() for p in parts] + [np.sum(p**2) for p in parts]


def test_equals_the_paper():
    samples = patient()[1:2, 55 * RATE : 70 * RATE]
    ticks, features = pef.Features(pef.paper(), RATE).process(block(samples))
    assert (ticks + 1).tolist() == list(range(12, 61, 4))
    expected = np.array([literal(samples[0], second) for second in range(2, 15)]).T
    np.testing.assert_allclose(features, expected, rtol=1e-3, atol=0.1)


@pytest.mark.parametrize("kind", ["flat", "tone", "low-passed"])
def test_degenerate_signal_gives_finite_features(kind):
    samples = {
        "flat": np.zeros((1, 10 * RATE)),
        "tone": 100 * np.sin(np.arange(10 * RATE) / 5)[None],
        "low-passed": signal.sosfiltfilt(
            signal.butter(10, 8, fs=RATE, output="sos"), patient()[:1]
        ),
    }[kind]
    assert np.isfinite(pef.Features(pef.paper(), RATE).process(block(samples))[1]).all()


def test_the_difference_from_30_seconds_earlier():
    settings = pef.paper()
    settings.difference_seconds, settings.baseline[:] = 30, [5] * 8
    features = np.tile(np.arange(40.0), (8, 1))
    changes = pef.Differences(settings).process(features)[8]
    assert changes.tolist() == [*(np.arange(30) - 5), *[30] * 10]
