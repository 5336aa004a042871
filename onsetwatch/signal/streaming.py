"""Small pieces of state that make a computation indifferent to how its input is cut.

All take arrays whose last axis is time, unless they are told another.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from onsetwatch import kernels
from onsetwatch.blocks import Flags, Floats, Ints


def trailing(values: NDArray[Any], length: int) -> NDArray[Any]:
    """Each run of `length` values, as a view shaped (..., runs, length), which is only to be read.

    NumPy's `sliding_window_view` does the same, but on a live stream its checks cost more than the
    work that is done with the result.
    """
    values = np.ascontiguousarray(values)
    shape = (*values.shape[:-1], values.shape[-1] - length + 1, length)
    return np.ndarray(shape, values.dtype, values, 0, (*values.strides, values.itemsize))


class History:
    """Puts the last `length` values in front of each new chunk; `fill` before the start."""

    def __init__(self, length: int, fill: float = 0.0, *, axis: int = -1) -> None:
        self._length = length
        self._fill = fill
        self._axis = axis
        self._past: NDArray[Any] | None = None

    def extend(self, values: NDArray[Any]) -> NDArray[Any]:
        axis = self._axis % values.ndim
        if self._past is None:
            shape = (*values.shape[:axis], self._length, *values.shape[axis + 1 :])
            self._past = np.full(shape, self._fill, values.dtype)
        joined = np.concatenate([self._past, values], axis=axis)
        self._past = joined[(*[slice(None)] * axis, slice(values.shape[axis], None))].copy()
        return joined


class Windows:
    """Gives each new value with those before it, as a view shaped (length, ..., time).

    NumPy sums short windows several times as fast over the first axis as over the last.
    """

    def __init__(self, length: int, fill: float = 0.0) -> None:
        self._length = length
        self._history = History(length - 1, fill)

    def slide(self, values: NDArray[Any]) -> NDArray[Any]:
        joined = np.ascontiguousarray(self._history.extend(values))
        strides = (joined.itemsize, *joined.strides)
        return np.ndarray((self._length, *values.shape), joined.dtype, joined, 0, strides)


class Slopes:
    """The differences between successive samples of each row, from zero at the start."""

    def __init__(self, rows: int) -> None:
        self._last: Floats = np.zeros(rows)

    def sums(self, samples: Floats, ticks: int) -> Floats:
        """Of their sizes, and of their squares, in each tick."""
        before, self._last = self._last, samples[:, -1].copy()
        return kernels.slope_sums(before, samples, samples.shape[1] // ticks)


class RunLength:
    """Counts how many values in a row, up to and including each one, have been true."""

    def __init__(self, start: int = 0) -> None:
        self._last: Ints = np.array([start])

    def count(self, flags: Flags) -> Ints:
        index = np.arange(1, flags.shape[-1] + 1)
        runs = index - np.maximum.accumulate(np.where(flags, -self._last, index), axis=-1)
        self._last = runs[..., -1:].copy()
        return runs


class RunningMedian:
    """The lower median of the last `length` values of each row. NaN is passed over.

    It is NaN while the window holds fewer than `minimum` numbers.
    """

    def __init__(self, length: int, minimum: int = 1) -> None:
        self._length = length
        self._minimum = minimum
        self._history = History(length, np.nan)

    def process(self, values: Floats) -> Floats:
        joined = self._history.extend(np.asarray(values, np.float64))
        rows = joined.reshape(-1, joined.shape[-1])
        return kernels.running_median(rows, self._length, self._minimum).reshape(values.shape)


class Every:
    """Picks every `period`-th position of a stream, starting with position `first`."""

    def __init__(self, period: int, first: int) -> None:
        self._period = period
        self._next = first

    def within(self, count: int) -> Ints:
        """The positions that fall in the next `count`, counted from the first of those."""
        positions = np.arange(self._next, count, self._period)
        self._next += len(positions) * self._period - count
        return positions


class Latch:
    """Spreads values that are renewed at some positions over all positions."""

    def __init__(self, start: NDArray[Any]) -> None:
        self._last = start

    def spread(self, values: NDArray[Any], positions: Ints, count: int) -> NDArray[Any]:
        joined = np.concatenate([self._last[..., None], values], axis=-1)
        self._last = joined[..., -1].copy()
        return joined[..., np.searchsorted(positions, np.arange(count), side="right")]
