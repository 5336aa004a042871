"""Hands arrays of the right type and size to the C loops. See `twins` for what each computes."""

import importlib
import math

import numpy as np

from onsetwatch.blocks import Flags, Floats, Ints

_native = importlib.import_module("onsetwatch.kernels._native")


def _doubles(values: Floats) -> Floats:
    return np.ascontiguousarray(values, np.float64)


def _in_every_row(values: Floats, starts: Ints, length: int) -> Ints:
    """Where the windows begin in the flattened `values`."""
    assert starts.min() >= 0 and starts.max() + length <= values.shape[1]
    return np.add.outer(np.arange(0, values.size, values.shape[1]), starts, dtype=np.int64)


def iir(sections: Floats, state: Floats, values: Floats) -> Floats:
    assert state.shape == (len(values), len(sections), 2) and state.dtype == np.float64
    out = np.empty(values.shape)
    _native.iir(len(out), _doubles(sections), state, _doubles(values), out)
    return out


def fir(taps: Floats, values: Floats) -> Floats:
    rows, count, *rest = values.shape
    out = np.empty((rows, count - len(taps) + 1, *rest))
    _native.fir(rows, math.prod(rest), _doubles(taps), _doubles(values), out)
    return out


def resample(weights: Floats, starts: Ints, phases: Ints, values: Floats) -> Floats:
    taps = weights.shape[1]
    assert taps % 8 == 0 and starts.dtype == phases.dtype == np.int64
    assert not len(starts) or (starts[0] >= 0 and starts[-1] + taps <= values.shape[1])
    out = np.empty((len(values), len(starts)))
    _native.resample(len(out), taps, _doubles(weights), starts, phases, _doubles(values), out)
    return out


def running_median(values: Floats, length: int, minimum: int) -> Floats:
    assert length >= 1 and minimum >= 1
    values = _doubles(values)
    out = np.empty((len(values), values.shape[1] - length))
    _native.running_median(len(out), minimum, values, np.sort(values[:, :length]), out)
    return out


def enough_reach(values: Floats, window: int, needed: int, levels: Floats) -> Flags:
    out = np.empty((len(values), values.shape[1] - window), np.bool_)
    assert len(levels) == len(out) and out.shape[1] % levels.shape[1] == 0
    _native.enough_reach(len(out), window, needed, _doubles(values), _doubles(levels), out)
    return out


def lms(
    weights: Floats, past: Floats, desired: Floats, step: float, max_gain: float, normalised: bool
) -> Floats:
    rows, taps = weights.shape
    assert taps % 64 == 0 and weights.dtype == np.float32
    assert past.shape == (rows, taps + desired.shape[1]) and len(desired) == rows
    out = np.empty(desired.shape)
    _native.lms(rows, step, max_gain, normalised, weights, _doubles(past), _doubles(desired), out)
    return out


def forest(features: Ints, values: Floats, leaves: Floats, inputs: Floats) -> Floats:
    trees, depth = len(leaves), leaves.shape[1].bit_length() - 1
    assert features.shape == values.shape == (trees, 2**depth - 1)
    assert features.dtype == np.int32 and values.dtype == leaves.dtype == np.float32
    assert features.min() >= 0 and features.max() < inputs.shape[1]
    out = np.empty(len(inputs))
    _native.forest(
        len(out),
        trees,
        depth,
        features,
        values,
        leaves,
        np.ascontiguousarray(inputs, np.float32),
        out,
    )
    return out


def slope_sums(before: Floats, values: Floats, size: int) -> Floats:
    assert size > 0 and values.shape[1] % size == 0 and before.shape == (len(values),)
    out = np.empty((2, len(values), values.shape[1] // size))
    _native.slope_sums(len(values), size, _doubles(before), _doubles(values), *out)
    return out


def extremes(values: Floats) -> Floats:
    assert values.shape[-1] > 0
    out = np.empty((4, *values.shape[:-1]))
    _native.extremes(values.shape[-1], _doubles(values), out)
    return out


def moments(values: Floats, starts: Ints, length: int) -> Floats:
    starts = _in_every_row(values, starts, length)
    out = np.empty((3, *starts.shape))
    _native.moments(length, _doubles(values), starts, out)
    return out


def repetition(values: Floats, starts: Ints, length: int, longest_lag: int) -> Floats:
    assert longest_lag % 8 == 0 and 0 < longest_lag < length <= 256
    starts = _in_every_row(values, starts, length)
    out = np.empty(starts.shape)
    _native.repetition(length, longest_lag, _doubles(values), starts, out)
    return out


def powers(values: Floats, starts: Ints, waves: Floats, count: int) -> Floats:
    half = waves.shape[1]
    assert waves.shape == (2, half, 24 * math.ceil(count / 24)) and 0 < half <= 4096
    starts = _in_every_row(values, starts, 2 * half)
    out = np.empty((*starts.shape, count))
    _native.powers(half, count, _doubles(values), starts, _doubles(waves), out)
    return out


def replace_sorted(ordered: Floats, leaving: Floats, coming: Floats) -> None:
    assert ordered.dtype == np.float32 and 0 < ordered.shape[-1] <= 1024
    assert leaving.shape == coming.shape == ordered.shape[:-1]
    both = (np.ascontiguousarray(values, np.float32) for values in (leaving, coming))
    _native.replace_sorted(leaving.size, ordered, *both)
