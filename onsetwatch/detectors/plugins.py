"""Detectors from other packages. A profile names one, and only what is installed can be run.

The entry point names a class, which has:

- `defaults`: its parameters, all numbers. It alarms when a channel's score has been over
  `threshold` for `hold_seconds`.
- `__init__(parameters, channels, sampling_frequency)`: an exception refuses those parameters, with
  its text.
- `score(microvolts, usable)`: it gets each quarter second in turn, filtered, with a flag for each
  channel. It gives a number for each channel, or one for all; NaN while it warms up, for 30 minutes
  at most.
- `sight_seconds`, if it learns what is usual: an alarm that ends after this long is not taken as
  the seizure's end.

A profile holds only its name and its parameters. A device without the package refuses the profile.
A server without it can push it with `--profile`, but cannot replay it, so any stored seizure counts
as lost, and what it tunes later is compared with the built-in profile and waits for a person.
"""

import math
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from onsetwatch.blocks import Block, Flags, Floats, to_ticks
from onsetwatch.detectors.protocol import Detector, Trace, check_range
from onsetwatch.errors import ProfileError, cause_of
from onsetwatch.signal.streaming import RunLength
from onsetwatch.v1.profile_pb2 import Plugin

GROUP = "onsetwatch.detectors"
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")
_MOST_PARAMETERS = 1000
_MOST_MUTE_MINUTES = 30
_FAILURES = Exception, SystemExit


class NotInstalledError(ProfileError):
    """The profile may be sound, and run on a machine that has the package."""


class FailedError(ProfileError):
    """It has failed on the signal, and would again."""


def installed_names() -> list[str]:
    """Nothing is imported."""
    return sorted({point.name for point in _entry_points() if _NAME.fullmatch(point.name)})


def _entry_points() -> Any:
    from importlib import invalidate_caches, metadata  # a megabyte, which few devices need

    invalidate_caches()  # it may have been installed while this has run
    return metadata.entry_points(group=GROUP)


@cache
def _load(name: str) -> Any:
    if not (points := {point.value: point for point in _entry_points().select(name=name)}):
        raise NotInstalledError(f"the detector {name!r} is not installed here; install its package")
    if len(points) > 1:
        raise ProfileError(f"two packages have a detector {name!r}: {' and '.join(sorted(points))}")
    try:
        kind = points.popitem()[1].load()
        defaults = {str(key): float(value) for key, value in kind.defaults.items()}
    except _FAILURES as error:
        raise ProfileError(f"the detector {name!r} cannot be loaded: {cause_of(error)}") from error
    if "threshold" not in defaults:
        raise ProfileError(f"the `defaults` of the detector {name!r} have no 'threshold'")
    return kind, {"hold_seconds": 0.0} | defaults


def default(name: str) -> Plugin:
    """With every parameter written out, so that a later version of the package changes none."""
    return Plugin(name=name, parameters=_load(name)[1])


def check_without_source(settings: Plugin, sampling_frequency: int) -> None:
    """A class that refuses even its defaults may want certain channels, and only a source tells."""
    _check(settings)
    try:
        PluginDetector(default(settings.name), ["any"], sampling_frequency)
    except ProfileError:
        _parameters_of(settings)
    else:
        PluginDetector(settings, ["any"], sampling_frequency)


def _parameters_of(settings: Plugin) -> dict[str, float]:
    _check(settings)
    defaults = _load(settings.name)[1]
    if unknown := sorted(settings.parameters.keys() - defaults.keys()):
        raise ProfileError(f"it has no parameter {unknown[0]!r}, only {', '.join(defaults)}")
    return defaults | dict(settings.parameters)


class PluginDetector(Detector[Floats]):
    """It hands over one tick at a time, so no plugin can depend on how the signal was cut."""

    def __init__(self, settings: Plugin, channels: Sequence[str], sampling_frequency: int) -> None:
        self._name, self._channels = settings.name, channels
        parameters, kind = _parameters_of(settings), _load(settings.name)[0]
        self._threshold, self._hold = parameters["threshold"], to_ticks(parameters["hold_seconds"])
        try:
            self._own = kind(parameters, list(channels), sampling_frequency)
            sight_seconds = getattr(self._own, "sight_seconds", None)
            self._sight_seconds = math.inf if sight_seconds is None else float(sight_seconds)
        except _FAILURES as error:
            raise ProfileError(cause_of(error)) from error
        self._run = RunLength()
        self._has_scored = False
        self._mute_ticks = 0

    @property
    def ready(self) -> bool:
        return self._has_scored

    def has_lost_sight(self, seizure_seconds: float) -> bool:
        return seizure_seconds >= self._sight_seconds

    def measure(self, block: Block) -> Floats:
        scores = np.empty(block.usable.shape)
        for tick in range(block.ticks):
            part = block.cut(tick, tick + 1)
            try:
                scores[:, tick] = self._score(part.samples, part.usable[:, 0])
            except _FAILURES as error:
                raise FailedError(
                    f"the detector {self._name!r} failed: {cause_of(error)}"
                ) from error
        self._has_scored |= not np.isnan(scores).all()
        return scores

    def _score(self, microvolts: Floats, usable: Flags) -> Floats:
        # Copies, since other detectors get the same block.
        given = np.ravel(self._own.score(microvolts.copy(), usable.copy()))
        if given.dtype.kind not in "biuf" or given.size not in (1, len(usable)):
            raise ValueError(f"`score` must give one number, or {len(usable)} for the channels")
        scores = np.where(usable, given, np.nan)
        self._mute_ticks = self._mute_ticks + int(usable.any()) if np.isnan(scores).all() else 0
        if self._mute_ticks > to_ticks(60 * _MOST_MUTE_MINUTES):
            raise ValueError(f"it has given only NaN for {_MOST_MUTE_MINUTES} minutes of signal")
        return scores

    def decide(self, scores: Floats) -> Flags:
        return self._run.count(scores > self._threshold) > self._hold

    def trace(self, scores: Floats) -> Trace:
        return Trace("score", scores, self._threshold, self._channels, is_ratio=False)


def _check(settings: Plugin) -> None:
    """All that can be checked without the package."""
    check_range("the number of parameters", len(settings.parameters), 0, _MOST_PARAMETERS)
    for name in (settings.name, *settings.parameters):
        if not _NAME.fullmatch(name):
            raise ProfileError(f"{name[:70]!r} must be up to 64 letters, digits, '-' or '_'")
    for name, value in settings.parameters.items():
        check_range(name, value, *((0, 600) if name == "hold_seconds" else (-1e30, 1e30)))
