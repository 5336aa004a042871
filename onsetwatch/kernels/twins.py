"""The kernels in NumPy, for machines without a C compiler. Arrays are (rows, time)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from onsetwatch.blocks import Flags, Floats, Ints


def iir(sections: Floats, state: Floats, values: Floats) -> Floats:
    """Filter by second-order sections; `state`, shaped (rows, sections, 2), is updated."""
    out = np.array(values, np.float64)
    for row, row_state in zip(out, state, strict=True):
        samples = row.tolist()
        for (b0, b1, b2, _, a1, a2), memory in zip(sections.tolist(), row_state, strict=True):
            first, second = memory.tolist()
            for i, x in enumerate(samples):
                samples[i] = y = b0 * x + first
                first, second = b1 * x + second - a1 * y, b2 * x - a2 * y
            memory[:] = first, second
        row[:] = samples
    return out


def fir(taps: Floats, values: Floats) -> Floats:
    """Convolve along the second axis, keeping the outputs for which every input is there."""
    return np.asarray(sliding_window_view(values, len(taps), axis=1) @ taps[::-1])


def resample(weights: Floats, starts: Ints, phases: Ints, values: Floats) -> Floats:
    """Output i weighs the inputs from `starts[i]` on with `weights[phases[i]]`."""
    out = np.zeros((len(values), len(starts)))
    for tap, column in enumerate(weights.T):
        out += values[:, starts + tap] * column[phases]
    return out


def running_median(values: Floats, length: int, minimum: int) -> Floats:
    """The lower median of the numbers in each window, after `length` values of history."""
    out = np.empty((len(values), values.shape[1] - length))
    rows = np.arange(len(values))
    for i in range(out.shape[1]):
        window = np.sort(values[:, i + 1 : i + 1 + length])
        count = length - np.isnan(window).sum(axis=1)
        out[:, i] = np.where(count >= minimum, window[rows, (count - 1) // 2], np.nan)
    return out


def enough_reach(values: Floats, window: int, needed: int, levels: Floats) -> Flags:
    """Whether `needed` values of each window reach the level, after `window` of history.

    Each level holds for an equal share of the outputs.
    """
    stride = (values.shape[1] - window) // levels.shape[1]
    spans = sliding_window_view(values, window + stride, axis=1)[:, ::stride]
    counts = np.cumsum(spans >= levels[..., None], axis=2)
    return np.reshape(counts[..., window:] - counts[..., :stride] >= needed, (len(values), -1))


def lms(
    weights: Floats, past: Floats, desired: Floats, step: float, max_gain: float, normalised: bool
) -> Floats:
    """Predict `desired[:, i]` from `past[:, i + 1 : i + 1 + taps]`, updating `weights`.

    The step times the energy in the taps is kept under `max_gain`, which rules out divergence.
    """
    taps = weights.shape[1]
    out = np.empty(desired.shape)
    for i in range(desired.shape[1]):
        window = past[:, i + 1 : i + 1 + taps]
        out[:, i] = np.vecdot(weights, window)
        inverse = 1 / (1 + np.vecdot(window, window))
        rate = np.minimum(step * inverse if normalised else step, max_gain * inverse)
        weights += (rate * (desired[:, i] - out[:, i]))[:, None] * window
    return out


def forest(features: Ints, values: Floats, leaves: Floats, inputs: Floats) -> Floats:
    """For each row of `inputs`, the sum of its leaves in complete trees, one a row of the rest."""
    trees, splits = np.arange(len(leaves)), features.shape[1]
    inputs = inputs.astype(np.float32)
    nodes = np.zeros((len(inputs), len(trees)), np.intp)
    for _ in range(splits.bit_length()):
        right = np.take_along_axis(inputs, features[trees, nodes], axis=1) > values[trees, nodes]
        nodes = 2 * nodes + 1 + right
    return leaves[trees, nodes - splits].sum(axis=1, dtype=np.float64)


def slope_sums(before: Floats, values: Floats, size: int) -> Floats:
    """For each `size` differences, the sum of their sizes, and that of their squares."""
    slopes = np.diff(values, prepend=before[:, None]).reshape(len(values), -1, size)
    return np.array([np.abs(slopes).sum(axis=2), np.vecdot(slopes, slopes)])


def extremes(values: Floats) -> Floats:
    """Over the last axis: the highest, the lowest, how many are one of them, and how many NaN."""
    high, low = values.max(axis=-1), values.min(axis=-1)
    reached = (values == high[..., None]) | (values == low[..., None])
    return np.array([high, low, reached.sum(axis=-1), np.isnan(values).sum(axis=-1)])


def _windows(values: Floats, starts: Ints, length: int) -> Floats:
    return sliding_window_view(values, length, axis=1)[:, starts]


def moments(values: Floats, starts: Ints, length: int) -> Floats:
    """For the window from each start, the sums of its second, third and fourth powers."""
    windows = _windows(values, starts, length)
    squares = np.square(windows)
    return np.array(
        [squares.sum(axis=-1), np.vecdot(squares, windows), np.vecdot(squares, squares)]
    )


def powers(values: Floats, starts: Ints, waves: Floats, count: int) -> Floats:
    """Of the window from each start, at `count` frequencies.

    Seen from a window's middle, cosines are even and sines odd. So `waves` has only their first
    halves, shaped (2, samples, frequencies), with zeros up to a multiple of 24 frequencies.
    """
    half = waves.shape[1]
    windows = _windows(values, starts, 2 * half)
    early, late = windows[..., :half], windows[..., : half - 1 : -1]
    return (((early + late) @ waves[0]) ** 2 + ((early - late) @ waves[1]) ** 2)[..., :count]


def repetition(values: Floats, starts: Ints, length: int, longest_lag: int) -> Floats:
    """How exactly a wave of any form comes again in the window from each start: 1 for a rhythm.

    It is the highest correlation once that has been negative, as any slow wave is like itself.
    """
    windows = _windows(values, starts, length)
    lags = np.arange(1, longest_lag + 1)
    products = np.stack([np.vecdot(windows[..., k:], windows[..., :-k]) for k in lags], axis=-1)
    energy = np.cumsum(np.square(windows), axis=-1)
    early, late = energy[..., -1 - lags], energy[..., -1:] - energy[..., lags - 1]
    correlation = products / np.sqrt(early * late + 1e-6)
    has_turned = np.minimum.accumulate(correlation, axis=-1) < 0
    return np.where(has_turned, correlation, 0).max(axis=-1)


def replace_sorted(ordered: Floats, leaving: Floats, coming: Floats) -> None:
    """In each sorted row of float32, one value makes way for another. None is NaN."""
    places = (ordered < leaving[..., None]).sum(axis=-1, keepdims=True)
    np.put_along_axis(ordered, places, coming[..., None], axis=-1)
    ordered.sort()
