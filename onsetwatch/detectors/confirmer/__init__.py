"""A small model, trained on many people, that tells a seizure from what only looks like one."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from onsetwatch import kernels
from onsetwatch.blocks import Block, Flags, Floats, Ints, any_row, to_ticks
from onsetwatch.detectors.confirmer import measures as features
from onsetwatch.detectors.protocol import check_numbers, check_range
from onsetwatch.errors import ProfileError
from onsetwatch.signal.streaming import Latch, RunLength
from onsetwatch.v1.confirmer_pb2 import Confirmer

SETTINGS = ("sensitive", "balanced", "quiet")
SHIPPED_FILE = Path(__file__).with_name("model.json")


@dataclass(frozen=True)
class Model:
    """A trained confirmer, and its threshold for each of `SETTINGS`."""

    confirmer: Confirmer
    thresholds: Mapping[str, float]

    def at(self, setting: str) -> Confirmer:
        if setting not in self.thresholds:
            raise ProfileError(
                f"there is no setting {setting!r}; choose from {', '.join(SETTINGS)}"
            )
        settings = Confirmer()
        settings.CopyFrom(self.confirmer)
        settings.threshold = self.thresholds[setting]
        return settings


@cache
def shipped() -> Model:
    stored = json.loads(SHIPPED_FILE.read_text())
    return Model(Confirmer(**stored["confirmer"]), stored["thresholds"])


def default() -> Confirmer:
    return shipped().at("balanced")


class Scorer:
    """From features shaped (..., `COUNT`) to log odds; NaN where the features are."""

    def __init__(self, settings: Confirmer) -> None:
        if settings.feature_version != features.VERSION:
            raise ProfileError(
                f"it has features of version {settings.feature_version}, "
                f"and this Onsetwatch knows version {features.VERSION}"
            )
        width = 2 ** int(check_range("depth", settings.depth, 1, 8))
        trees = int(check_range("the number of trees", len(settings.leaves) // width, 1, 2000))

        def table(name: str, columns: int) -> Floats:
            values = check_numbers(name, getattr(settings, name), trees * columns, trees * columns)
            return values.astype(np.float32).reshape(trees, columns)

        used = table("split_features", width - 1)
        check_range("a split's feature", float(used.max()), 0, features.COUNT - 1)
        self._trees = (
            used.astype(np.int32),
            table("split_values", width - 1),
            table("leaves", width),
        )
        self._weights = check_numbers(
            "weights", settings.weights or [0] * features.COUNT, features.COUNT, features.COUNT
        )
        self._bias = check_range("bias", settings.bias, -1e6, 1e6)

    def score(self, values: Floats) -> Floats:
        trees = kernels.forest(*self._trees, values.reshape(-1, features.COUNT))
        return trees.reshape(values.shape[:-1]) + values @ self._weights + self._bias


def describe_tree(settings: Confirmer, number: int) -> str:
    """One of the trees as nested conditions on named features, ending in log odds."""
    splits = 2**settings.depth - 1

    def lines(node: int, indent: str) -> list[str]:
        if node >= splits:
            return [f"{indent}{settings.leaves[number * (splits + 1) + node - splits]:+.3f}"]
        name = features.NAMES[settings.split_features[number * splits + node]]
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


def make_context(settings: Confirmer, channels: Sequence[str]) -> features.Context:
    return features.Context(
        channels, {name: own.log_levels for name, own in settings.baseline.items()}
    )


def by_ticks(pooled: Floats, ticks: Ints, tick_count: int) -> Floats:
    """A whole recording's pooled scores, at every tick."""
    return Latch(np.array(-np.inf)).spread(pooled, ticks, tick_count)


class ConfirmerDetector:
    notice = ""

    def __init__(
        self, settings: Confirmer, channels: Sequence[str], sampling_frequency: int
    ) -> None:
        self._measures = features.Measures(len(channels), sampling_frequency)
        self._context = make_context(settings, channels)
        self._scorer = Scorer(settings)
        self._most = int(check_range("most_channels_needed", settings.most_channels_needed, 1, 256))
        self._threshold = check_range("threshold", settings.threshold, -1e6, 1e6)
        self._hold = to_ticks(check_range("hold_seconds", settings.hold_seconds, 0, 600))
        self._latch = Latch(np.zeros(len(channels), np.bool_))
        self._run = RunLength()
        self.ready = False

    def process(self, block: Block) -> Flags:
        ticks, measures = self._measures.process(block)
        over = np.zeros((len(measures), 0), np.bool_)
        if len(ticks):
            scores = self._scorer.score(self._context.process(measures))
            self.ready |= bool(np.isfinite(scores).any())
            over = (scores > self._threshold) & (pool(scores, self._most) > self._threshold)
        over = self._latch.spread(over, ticks, block.ticks)
        return over & (self._run.count(any_row(over)) > self._hold)
