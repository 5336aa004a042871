"""The ring's compact files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from onsetwatch.recordings.compact import expand, squeeze
from tests.signals import patient

VALUES = st.floats(-1e6, 1e6) | st.sampled_from([np.nan, np.inf, 0.0, 187_500.0])


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=20), elements=VALUES))
def test_any_samples_come_back_to_half_a_microvolt(samples):
    expected = np.where(np.isfinite(samples), samples, np.nan)
    np.testing.assert_allclose(expand(squeeze(samples), *samples.shape), expected, 0, 0.5)


def test_a_faint_signal_does_not_come_back_flat():
    faint = patient()[:, :2000] / 100
    assert np.std(expand(squeeze(faint), *faint.shape) - faint) < np.std(faint) / 10


def test_damage_is_noticed():
    data = squeeze(samples := patient()[:, :2000])
    for damaged in (data[:-1], data[:500] + bytes(50) + data[550:], data[:0]):
        with pytest.raises(ValueError):
            expand(damaged, *samples.shape)
