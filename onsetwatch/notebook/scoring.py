"""What each detector of a profile makes of a recording, moment by moment.

`values` and `threshold` have a row for each of `channels`, and a column for each of `times`: every
quarter second, except in a long gap. LMS averaging has one row, as it averages the channels first.
SONF has one for each epoch. The confirmer's first row pools the others, and it is the one that
alarms; its safety nets can alarm below the threshold.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from onsetwatch.blocks import Flags, Floats
from onsetwatch.detectors.protocol import Trace
from onsetwatch.errors import RecordingError
from onsetwatch.interval import Interval
from onsetwatch.labels import read_seizures
from onsetwatch.measuring.tracing import TracingPipeline
from onsetwatch.notebook.detecting import Alarms, ProfileSource, as_profile
from onsetwatch.notebook.tables import Rows, Tabular, need
from onsetwatch.pipeline import replay
from onsetwatch.recordings import as_recording
from onsetwatch.recordings.in_memory import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class DetectorScores:
    statistic: str
    """Its name."""
    channels: list[str]
    """What each row is of. "all channels" is what the detector makes of them together."""
    times: Floats = field(repr=False)
    """In seconds: the end of each quarter second."""
    values: Floats = field(repr=False)
    """Shaped (channels, times); NaN while it warms up, and where the signal is bad."""
    threshold: Floats = field(repr=False)
    """Shaped as `values`, since some follow the signal."""
    active: Flags = field(repr=False)
    """For each time, whether it detects. Most wait until the threshold has been passed a while."""
    is_ratio: bool = field(repr=False)
    is_pooled: bool = field(repr=False)
    """The first row is made of the others, and it alone decides."""


class Scores(Tabular, Mapping[str, DetectorScores]):
    """By the detectors' ids."""

    def __init__(
        self, by_id: Mapping[str, DetectorScores], alarms: Alarms, seizures: Sequence[Interval]
    ) -> None:
        self._by_id, self._seizures = by_id, seizures
        self.alarms = alarms

    def __getitem__(self, detector: str) -> DetectorScores:
        if detector not in self._by_id:
            raise KeyError(f"{detector!r}; the detectors are {', '.join(self._by_id)}")
        return self._by_id[detector]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_id)

    def __len__(self) -> int:
        return len(self._by_id)

    def plot(self, start: float = 0, stop: float | None = None) -> "Figure":
        """A panel for each detector, with the alarms and any labelled seizures."""
        pyplot = need("matplotlib.pyplot", "plot", "a plot")
        from onsetwatch.notebook.score_plot import draw_scores

        figure: Figure = pyplot.figure(figsize=(9, 0.8 + 2.2 * len(self)), layout="constrained")
        draw_scores(figure, self._by_id, self.alarms, self._seizures, start, stop)
        return figure

    def _tables(self) -> dict[str, Rows]:
        rows = [["detector", "statistic", "channel", "highest", "at, s", "threshold there"]]
        for name, scores in self.items():
            for channel, values, threshold in zip(
                scores.channels, scores.values, scores.threshold, strict=True
            ):
                peak = ["-"] * 3
                if not np.isnan(values).all():
                    at = np.nanargmax(values)
                    peak = [f"{values[at]:.4g}", f"{scores.times[at]:.2f}", f"{threshold[at]:.4g}"]
                rows.append([name, scores.statistic, channel, *peak])
        return {"Scores": rows}

    def _footnotes(self) -> Sequence[str]:
        return self.alarms._footnotes()

    def _columns(self) -> dict[str, Any]:
        """A row for each detector, channel and time."""
        parts = [
            {
                "detector": np.full(scores.values.size, name, object),
                "channel": np.repeat(np.array(scores.channels, object), len(scores.times)),
                "time": np.tile(scores.times, len(scores.channels)),
                "value": scores.values.ravel(),
                "threshold": scores.threshold.ravel(),
                "active": np.tile(scores.active, len(scores.channels)),
            }
            for name, scores in self.items()
        ]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def scores(recording: Source, profile: ProfileSource = None) -> Scores:
    """Each detector's statistic and threshold, from the code that a device runs."""
    recording = as_recording(recording)
    ran = TracingPipeline(as_profile(profile), recording)
    alarms, bank = Alarms(list(replay(recording, ran)), ran, recording), ran.tracing
    if not bank.times:
        raise RecordingError(f"{recording.path} is too short to be scored")
    times = np.concatenate(bank.times)
    by_id = {name: _joined(times, bank.traces[name], bank.active[name]) for name in bank.traces}
    seizures: Sequence[Interval] = ()
    with suppress(RecordingError):  # they are only drawn
        seizures = read_seizures(recording) or ()
    return Scores(by_id, alarms, seizures)


def _joined(times: Floats, traces: Sequence[Trace], active: Sequence[Flags]) -> DetectorScores:
    first = traces[0]
    return DetectorScores(
        first.name,
        list(first.lines),
        times,
        np.hstack([trace.values for trace in traces]),
        np.hstack([np.broadcast_to(trace.threshold, trace.values.shape) for trace in traces]),
        np.concatenate(active),
        first.is_ratio,
        first.is_pooled,
    )
