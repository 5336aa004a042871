"""From features to scores: for each channel, and then for all of them together."""

import numpy as np

from onsetwatch import kernels
from onsetwatch.blocks import Floats
from onsetwatch.detectors.confirmer import features, features_v1
from onsetwatch.detectors.protocol import check_numbers, check_range
from onsetwatch.errors import ProfileError
from onsetwatch.v1.confirmer_pb2 import Adjustment, Confirmer

NO_RISE_SCORE = -1e3
"""For a step that is good signal, but has not risen enough to be scored."""
_NAMES = {1: features_v1.NAMES, features.VERSION: features.NAMES}


def feature_names(settings: Confirmer) -> tuple[str, ...]:
    if settings.feature_version not in _NAMES:
        raise ProfileError(
            f"it has features of version {settings.feature_version}, "
            f"and this Onsetwatch knows versions up to {features.VERSION}"
        )
    return _NAMES[settings.feature_version]


class _Adjustment:
    def __init__(self, settings: Adjustment, count: int) -> None:
        self._weights = check_numbers("an adjustment's weights", settings.weights, count, count)
        self._bias = check_range("an adjustment's bias", settings.bias, -1e6, 1e6)
        self._least = check_range("an adjustment's least", settings.least, -100, 0)
        self._most = check_range("an adjustment's most", settings.most, 0, 100)

    def change(self, values: Floats) -> Floats:
        return np.clip(values @ self._weights + self._bias, self._least, self._most)


class Scorer:
    """From features shaped (..., features) to log odds; NaN where the features are."""

    def __init__(self, settings: Confirmer) -> None:
        self._count = count = len(feature_names(settings))
        width = 2 ** int(check_range("depth", settings.depth, 1, 8))
        trees = int(check_range("the number of trees", len(settings.leaves) // width, 1, 2000))

        def table(name: str, columns: int) -> Floats:
            values = check_numbers(name, getattr(settings, name), trees * columns, trees * columns)
            return values.astype(np.float32).reshape(trees, columns)

        used = table("split_features", width - 1)
        check_range("a split's feature", float(used.max()), 0, count - 1)
        self._trees = (
            used.astype(np.int32),
            table("split_values", width - 1),
            table("leaves", width),
        )
        self._weights = check_numbers("weights", settings.weights or [0] * count, count, count)
        self._bias = check_range("bias", settings.bias, -1e6, 1e6)
        check_range("the number of adjustments", len(settings.adjustments), 0, 8)
        self._adjustments = [_Adjustment(own, count) for own in settings.adjustments]

    def score(self, values: Floats) -> Floats:
        trees = kernels.forest(*self._trees, values.reshape(-1, self._count))
        scores = trees.reshape(values.shape[:-1]) + values @ self._weights + self._bias
        for adjustment in self._adjustments:
            scores = scores + adjustment.change(values)
        return scores


def describe_tree(settings: Confirmer, number: int) -> str:
    """One of the trees as nested conditions on named features, ending in log odds."""
    splits = 2**settings.depth - 1

    def lines(node: int, indent: str) -> list[str]:
        if node >= splits:
            return [f"{indent}{settings.leaves[number * (splits + 1) + node - splits]:+.3f}"]
        name = feature_names(settings)[settings.split_features[number * splits + node]]
        return [
            f"{indent}if {name} > {settings.split_values[number * splits + node]:.3f}:",
            *lines(2 * node + 2, indent + "  "),
            f"{indent}else:",
            *lines(2 * node + 1, indent + "  "),
        ]

    return "\n".join(lines(0, ""))


def pool(scores: Floats, most_channels_needed: int) -> Floats:
    """For (channels, steps), the score that enough channels reach; minus infinity if none is good.

    One bad electrode shows in two bipolar pairs, and a seizure rarely in so few of a full montage.
    """
    needed = np.clip(-(-np.isfinite(scores).sum(axis=0) // 3), 1, most_channels_needed)
    ordered = np.sort(np.where(np.isnan(scores), -np.inf, scores), axis=0)
    return ordered[-needed, np.arange(scores.shape[1])]
