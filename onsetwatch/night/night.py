"""A night as it is shown: summaries laid on one time line, with its events and its gaps."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.interval import Interval
from onsetwatch.limits import SPECTRUM_BINS
from onsetwatch.night.steps import covered, nearest_step
from onsetwatch.v1.device_pb2 import Summary
from onsetwatch.v1.tuning_pb2 import ListSummariesResponse


def N_(text: str) -> str:  # gettext's name
    """Marks a text for the server's catalogs. Here it stays English."""
    return text


_REASONS: dict[int, str] = {
    Summary.WATCH_UNSPECIFIED: N_("No record from the device"),
    Summary.WATCH_NO_SAMPLES: N_("No EEG arrived"),
    Summary.WATCH_NOT_WORN: N_("The headset was not worn"),
    Summary.WATCH_BAD_SIGNAL: N_("No channel had a usable signal"),
    Summary.WATCH_WARMING_UP: N_("Warming up"),
}
_AWAITED = N_("The device has yet to report it")
_TICK_SECONDS = (10, 30, 60, 300, 600, 900, 1800, 3600, 10800, 21600, 86400, 604800)
_MOST_TICKS = 80
_SAMPLED_STEPS = 500  # for the level that is drawn darkest


@dataclass(frozen=True)
class Mark:
    kind: Literal["alarm", "false", "warning"]
    span: Interval
    title: str
    link: str = ""
    alarm_at: float | None = None


@dataclass(frozen=True)
class Stretch:
    span: Interval
    reason: str


def timed(listed: ListSummariesResponse) -> list[tuple[float, Summary]]:
    """Each summary after its start in seconds, as `Night` takes them."""
    return [(entry.started_at.ToMilliseconds() / 1000, entry.summary) for entry in listed.entries]


class Night:
    """Times are seconds on any one line. `clock` gives one in words, with seconds if asked."""

    def __init__(
        self,
        span: Interval,
        step_seconds: float,
        summaries: Iterable[tuple[float, Summary]],
        marks: Sequence[Mark],
        clock: Callable[[float, bool], str],
        clock_offset_seconds: float = 0,
    ) -> None:
        self.span, self.marks, self.clock = span, marks, clock
        self._clock_offset_seconds = clock_offset_seconds
        self._step = step_seconds
        count = max(1, math.ceil(span.duration / step_seconds - 0.25))
        self._watches = np.zeros(count, np.uint8)
        self.scores = np.zeros(count, np.uint8)
        self.spectra = np.zeros((count, SPECTRUM_BINS), np.uint8)
        for start, summary in summaries:
            self._lay(start, summary)
        self._reasons = [_REASONS.get(watch, "") for watch in self._watches.tolist()]
        self._holds = [""] * count
        self._awaited = [""] * count

    def _lay(self, start: float, summary: Summary) -> None:
        """Where two devices overlap, the one that was watching counts."""
        count = len(summary.watches)
        steps = self._steps_of(covered(start, summary, self._step))
        places = np.arange(steps.start, steps.stop)
        middles = self.span.start + (places + 0.5) * self._step
        sources = ((middles - start) / summary.step_seconds).clip(0, count - 1).astype(int)
        watches = np.minimum(list(summary.watches), Summary.WATCH_WATCHED)[sources]
        is_better = watches > self._watches[places]
        places, sources = places[is_better], sources[is_better]
        self._watches[places] = watches[is_better]
        self.scores[places] = np.frombuffer(summary.scores, np.uint8)[sources]
        self.spectra[places] = np.frombuffer(summary.spectra, np.uint8).reshape(count, -1)[sources]

    @property
    def watched_seconds(self) -> float:
        """The time in which any device watched. The diary's hours are counted with it too."""
        others = [*self.unwatched(), *self.awaited()]
        return self.span.duration - sum(stretch.span.duration for stretch in others)

    def next_watched(self, since: float) -> float:
        """When it was first watched from then on, or else its end."""
        steps = self._steps_of(Interval(since, self.span.end))
        watched = (step for step in steps if self._watches[step] == Summary.WATCH_WATCHED)
        return next((self.span.start + step * self._step for step in watched), self.span.end)

    def explain(self, causes: Iterable[Stretch], *, only_unrecorded: bool = False) -> None:
        """Give a better reason than the summaries can, where it was not watched."""
        for cause in causes:
            for step in self._steps_of(cause.span):
                if self._reasons[step] and not (only_unrecorded and self._watches[step]):
                    self._reasons[step] = cause.reason

    def hold(self, causes: Iterable[Stretch]) -> None:
        """Note when it was watched, but an alarm would have reached nobody at the time."""
        for cause in causes:
            for step in self._steps_of(cause.span):
                self._holds[step] = "" if self._reasons[step] else cause.reason

    def await_summaries(self, since: float) -> None:
        """A device may yet say that it watched from then on. Call it after `explain`."""
        for step in self._steps_of(Interval(since, self.span.end)):
            if self._reasons[step] == _REASONS.get(self._watches[step]):
                self._reasons[step], self._awaited[step] = "", _AWAITED

    def awaited(self) -> list[Stretch]:
        return self._stretches(self._awaited)

    def unwatched(self) -> list[Stretch]:
        return self._stretches(self._reasons)

    def held(self) -> list[Stretch]:
        return self._stretches(self._holds)

    def _steps_of(self, span: Interval) -> range:
        first, stop = (
            nearest_step(at - self.span.start, self._step) for at in (span.start, span.end)
        )
        return range(max(0, first), min(stop, len(self._watches)))

    def _stretches(self, reasons: Sequence[str]) -> list[Stretch]:
        stretches, start = [], self.span.start
        for reason, steps in itertools.groupby(reasons):
            end = min(start + len(list(steps)) * self._step, self.span.end)
            stretches += [Stretch(Interval(start, end), reason)] if reason else []
            start = end
        return stretches

    def ticks(self, most: int = _MOST_TICKS) -> list[tuple[float, str]]:
        """Round times, with their words."""
        fitting = (seconds for seconds in _TICK_SECONDS if self.span.duration / seconds <= most)
        step, offset = next(fitting, _TICK_SECONDS[-1]), self._clock_offset_seconds
        first = math.ceil((self.span.start + offset) / step) * step - offset
        return [(at, self.clock(at, step < 60)) for at in np.arange(first, self.span.end, step)]

    def brightness(self) -> Floats:
        """The spectrogram from 0 to 1, shaped (bins, steps), with NaN where there is none.

        EEG falls off with frequency, so that is taken out, or the fast half would be dark.
        """
        known = self.spectra[:, 0] > 0
        tilt = 10 * np.log10(np.arange(1, SPECTRUM_BINS + 1, dtype=np.float32))
        brightness = (self.spectra * np.float32(1 / 4) + tilt) / 32
        watched = known & (self._watches == Summary.WATCH_WATCHED)
        if len(usual := np.flatnonzero(watched if watched.any() else known)):
            brightness -= np.percentile(brightness[usual[:: 1 + len(usual) // _SAMPLED_STEPS]], 3)
        brightness.clip(0, 1, out=brightness)[~known] = np.nan
        return brightness.T
