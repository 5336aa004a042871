"""Each C loop equals its NumPy twin, and the filters equal SciPy's."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from onsetwatch import kernels
from onsetwatch.kernels import twins
from onsetwatch.signal.filters import Filter, Resampler, butterworth, notch

random = np.random.default_rng(0)


def test_the_c_kernels_are_built():
    assert kernels.NATIVE


@pytest.mark.parametrize(("order", "rows"), [(1, 1), (4, 4), (5, 3), (8, 9), (10, 2), (15, 5)])
def test_iir(order, rows):
    sections, values = np.array(butterworth(order, 30, 256), float), random.normal(size=(rows, 503))
    states = np.array([random.normal(size=(rows, len(sections), 2))] * 2)
    np.testing.assert_allclose(
        kernels.iir(sections, states[0], values), twins.iir(sections, states[1], values), atol=1e-12
    )
    np.testing.assert_allclose(*states, atol=1e-12)


@pytest.mark.parametrize(
    ("taps", "shape"), [(1, [1500]), (22, [1500]), (700, [710]), (8, [8, 46]), (3, [9, 2])]
)
def test_fir(taps, shape):
    arguments = random.normal(size=taps), random.normal(size=(2, *shape))
    np.testing.assert_allclose(kernels.fir(*arguments), twins.fir(*arguments), atol=1e-11)


def test_resample():
    starts, phases = np.sort(random.integers(0, 70, 50)), random.integers(0, 5, 50)
    arguments = random.normal(size=(5, 24)), starts, phases, random.normal(size=(2, 100))
    np.testing.assert_allclose(kernels.resample(*arguments), twins.resample(*arguments), atol=1e-12)


@settings(max_examples=200)
@given(
    st.lists(st.sampled_from([0, 1, 1, 2, 3, np.nan, np.inf]), min_size=10, max_size=50),
    st.integers(1, 9),
)
def test_running_median_with_ties_and_gaps(values, length):
    arguments = np.array([values], float), length, (length + 1) // 2
    np.testing.assert_array_equal(
        kernels.running_median(*arguments), twins.running_median(*arguments)
    )


def test_enough_reach():
    levels = np.repeat(random.uniform(0.3, 0.7, (2, 5)), 3, axis=1)
    arguments = random.uniform(size=(2, 40 + 15 * 16)), 40, 20, levels
    reached = kernels.enough_reach(*arguments)
    assert 0.1 < reached.mean() < 0.9
    np.testing.assert_array_equal(reached, twins.enough_reach(*arguments))


@pytest.mark.parametrize(
    ("taps", "step", "normalised"),
    [
        (64, 1e-6, False),
        (1024, 1e-7, False),
        (192, 0.1, True),
        (64, 0.4, False),
        (256, 0.3, True),
        (768, 0.4, False),
    ],
)
def test_lms(taps, step, normalised):
    past = 30 * random.normal(size=(2, taps + 700))
    weights = np.zeros((2, 2, taps), np.float32)
    arguments = past, past[:, taps - 3 : -3], step, 0.5, normalised
    ours, theirs = kernels.lms(weights[0], *arguments), twins.lms(weights[1], *arguments)
    assert np.abs(theirs).max() > 1
    np.testing.assert_allclose(ours, theirs, atol=1e-3)
    np.testing.assert_allclose(*weights, atol=1e-5)


@pytest.mark.parametrize("taps", [128, 256])
def test_lms_forgets_a_spike_and_takes_its_input_in_any_pieces(taps):
    past = 0.01 * random.normal(size=(1, taps + 1500))
    past[0, taps + 74 : taps + 84] = 9e6
    desired = np.roll(past, 3)[:, taps:].clip(-1, 1)
    theirs = twins.lms(np.zeros((1, taps)), past, desired, 0.4, 0.5, True)
    later = taps + 272  # a tile of 128 samples after it has left the window
    for cuts in ([0, 1500], [0, 1, 12, 400, 1500]):
        weights = np.zeros((1, taps), np.float32)
        ours = [
            kernels.lms(weights, past[:, a : b + taps], desired[:, a:b], 0.4, 0.5, True)
            for a, b in itertools.pairwise(cuts)
        ]
        np.testing.assert_allclose(np.hstack(ours)[:, later:], theirs[:, later:], atol=1e-5)


@pytest.mark.parametrize("size", [1, 33, 64])
def test_slope_sums(size):
    arguments = random.normal(size=3), random.normal(size=(3, 5 * size)), size
    np.testing.assert_allclose(kernels.slope_sums(*arguments), twins.slope_sums(*arguments))


@given(st.lists(st.sampled_from([-2.0, 0, 1, 1, 3, 5, np.inf, np.nan]), min_size=1, max_size=30))
def test_extremes_with_ties_and_gaps(values):
    rows = np.array([values, np.nan_to_num(values)[::-1]])
    np.testing.assert_array_equal(kernels.extremes(rows), twins.extremes(rows))


@pytest.mark.parametrize("length", [3, 32, 127])
def test_moments(length):
    arguments = random.normal(size=(3, 200)), np.array([[0, 5], [200 - length, 9]]), length
    np.testing.assert_allclose(kernels.moments(*arguments), twins.moments(*arguments))


@pytest.mark.parametrize(("count", "windows"), [(24, 1), (46, 11)])
def test_powers_are_those_of_a_fourier_transform(count, windows):
    values, starts = random.normal(size=(3, 400)), 7 * np.arange(windows)
    phases = 2 * np.pi * np.outer(np.arange(64) - 63.5, np.arange(count)) / 128
    waves = np.pad([np.cos(phases), np.sin(phases)], ((0, 0), (0, 0), (0, -count % 24)))
    expected = np.abs(np.fft.rfft(values[:, starts[:, None] + np.arange(128)])[..., :count]) ** 2
    for one in (kernels, twins):
        np.testing.assert_allclose(one.powers(values, starts, waves, count), expected)


@pytest.mark.parametrize("longest_lag", [40, 80])
def test_repetition(longest_lag):
    values = random.normal(size=(3, 128 + 30 * 32))
    values[1], values[2] = values[1].cumsum(), 0
    arguments = values, 32 * np.arange(31), 128, longest_lag
    ours, theirs = kernels.repetition(*arguments), twins.repetition(*arguments)
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40), st.integers(-1, 10))
def test_replace_sorted_with_ties(values, coming):
    for one in (kernels, twins):
        ordered = np.array([sorted(values)], np.float32)
        one.replace_sorted(ordered, np.array(values[:1]), np.array([coming]))
        assert ordered[0].tolist() == sorted([*values[1:], coming])


def test_forest():
    features = random.integers(0, 5, (11, 7), np.int32)
    arguments = (
        features,
        *(random.normal(size=(11, n)).astype("f") for n in (7, 8)),
        random.normal(size=(50, 5)),
    )
    np.testing.assert_allclose(kernels.forest(*arguments), twins.forest(*arguments))


def test_without_the_c_kernels_it_says_so_and_finds_the_same():
    script = (
        "import sys; sys.modules['onsetwatch.kernels._native'] = None\n"
        "from onsetwatch import default_profile; from tests.signals import *\n"
        "print(alarm_times(default_profile(), patient(rate=250), rate=250))"
    )
    slow, fast = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
        for code in (script, script.partition("\n")[2])
    )
    assert "C kernels are not built" in slow.stderr
    assert slow.stdout == fast.stdout != "[]\n"


@pytest.mark.parametrize(("order", "high_pass"), [(1, False), (2, True), (5, False), (5, True)])
def test_butterworth_equals_scipy(order, high_pass):
    values = random.normal(size=(1, 1000))
    theirs = signal.butter(order, 12, "high" if high_pass else "low", fs=256, output="sos")
    ours = Filter(butterworth(order, 12, 256, high_pass=high_pass), 1).process(values)
    np.testing.assert_allclose(ours, signal.sosfilt(theirs, values), atol=1e-10)


def test_notch_equals_scipy():
    np.testing.assert_allclose(notch(50, 256)[0], np.concatenate(signal.iirnotch(50, 25, fs=256)))


@pytest.mark.parametrize("rate", [100, 128, 173.61, 250, 500, 8000])
def test_resampling_keeps_amplitude_and_count(rate):
    time = np.arange(round(rate * 20)) / rate
    out = Resampler(rate, 256).process(np.sin(2 * np.pi * 25 * time)[None])[0]
    assert len(out) == pytest.approx(20 * 256, abs=1)
    assert out[256:].std() == pytest.approx(0.5**0.5, rel=0.01)


def test_resampling_does_not_alias():
    tone = np.sin(2 * np.pi * 246 * np.arange(10000) / 1000)[None]
    assert Resampler(1000, 256).process(tone)[0, 256:].std() < 0.002
