"""Haas, Frei and Osorio 2007: the detector."""

import math

import numpy as np
import pytest
import pywt
from scipy import signal

from onsetwatch.detectors import osorio_frei
from onsetwatch.detectors.osorio_frei import Branch, OsorioFreiDetector, wavelet_taps
from onsetwatch.errors import ProfileError
from onsetwatch.signal.simulation import Simulator
from tests.signals import block


def equation_9(x, b, a):
    """a1 y(k) = b1 x(k) + b2 x(k-1) + ... + a2 y(k-1) + ..."""
    y = np.zeros(len(x))
    for k in range(len(x)):
        inputs = sum(b[j] * x[k - j] for j in range(min(len(b), k + 1)))
        outputs = sum(a[j] * y[k - j] for j in range(1, min(len(a), k + 1)))
        y[k] = (inputs + outputs) / a[0]
    return y


def literal(x, b, p, o_fg, s, o_bg, forgetting, threshold, duration):
    """Equations 9 to 12. Until the background's window is full, its median stands alone."""
    ratio = np.zeros_like(x)
    for i, channel in enumerate(x):
        y = signal.lfilter(b, [1], channel)
        sampled, background = [], math.inf
        for k in range(o_fg, len(y)):
            foreground = np.sort(y[k - o_fg + 1 : k + 1] ** 2)[math.ceil(p * o_fg) - 1]
            if k % s == 0:
                sampled.append(foreground)
                median = sorted(sampled[-o_bg:])[(len(sampled[-o_bg:]) - 1) // 2]
                if len(sampled) > o_bg:
                    background = (1 - forgetting) * median + forgetting * background
                elif len(sampled) >= 3:
                    background = median
            ratio[i, k] = foreground / background
    over = ratio.max(axis=0) >= threshold
    return ratio, np.array(
        [k >= duration and over[k - duration : k + 1].all() for k in range(len(over))]
    )


@pytest.mark.parametrize("percentile", [12.5, 50, 87.5])
def test_equals_the_appendix(percentile):
    simulator = Simulator(0, 240)
    samples = simulator.background(100)[:2] * np.linspace(1, 2, 24000)
    simulator.add(samples[1:], 200 * simulator.noise(10, 12, 25)[0], 70)
    settings = osorio_frei.paper()
    settings.background_count, settings.half_life_seconds = 8, 30
    settings.filters[0].percentile = percentile
    ratio, detected = literal(
        samples, wavelet_taps(240), percentile / 100, 480, 900, 8, 0.5 ** (3.75 / 30), 22, 202
    )
    branch = Branch(settings, settings.filters[0], "ab", 240)
    measured = branch.measure(block(samples, 240))
    for threshold in (1.3, 22):
        np.testing.assert_array_equal(branch.reaches(measured, threshold), ratio >= threshold)
    active = OsorioFreiDetector(settings, "ab", 240).process(block(samples, 240))
    np.testing.assert_array_equal(active[1], detected.reshape(-1, 60).any(axis=1))
    assert detected.any() and not active[0].any()


@pytest.mark.parametrize("a", [[2], [1, 0.9], [2, 3.2, -1.6], [1, 1.1, -0.9, 0.5, -0.1, 0.02]])
def test_a_recursive_filter_equals_equation_9(a):
    samples, b = Simulator().background(4)[:1], [0.5, -0.2, 0.1]
    settings = osorio_frei.paper()
    settings.filters[0].taps[:], settings.filters[0].feedback[:] = b, a
    branch = Branch(settings, settings.filters[0], "a", 256)
    power = [branch.measure(block(part)).power[0, -256:] for part in np.split(samples, 4, axis=1)]
    np.testing.assert_allclose(np.hstack(power), equation_9(samples[0], b, a) ** 2, atol=1e-6)


@pytest.mark.parametrize(
    ("a", "cause"),
    [([1, 1.01], "unstable"), ([0, 1], "first feedback"), ([1] + [0] * 9, "feedback")],
)
def test_feedback_that_cannot_run_is_refused(a, cause):
    settings = osorio_frei.paper()
    settings.filters[0].feedback[:] = a
    with pytest.raises(ProfileError, match=cause):
        OsorioFreiDetector(settings, "a", 256)


def test_the_published_constants():
    settings = osorio_frei.paper()
    assert 0.5 ** (
        settings.background_interval_seconds / settings.half_life_seconds
    ) == pytest.approx(0.998557)
    impulse = pywt.upcoef("d", [1], "db2", level=3)
    assert len(impulse) == 22
    np.testing.assert_allclose(wavelet_taps(240), impulse[::-1], atol=1e-12)


@pytest.mark.parametrize("rate", [128, 240, 256, 512])
def test_the_generic_band_is_the_same_at_every_rate(rate):
    hz, gain = signal.freqz(wavelet_taps(rate), worN=np.arange(0, 55, 0.1), fs=rate)
    gain = np.abs(gain) / np.abs(gain).max()
    assert hz[gain.argmax()] == pytest.approx(21.6, abs=0.5)
    assert gain[[80, 420]] == pytest.approx([0.3, 0.3], abs=0.05)
