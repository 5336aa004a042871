"""Scores as protobuf messages, and in words."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from onsetwatch.measuring.scoring import Score
from onsetwatch.v1 import report_pb2 as pb
from tuning_service.fitting.scoring.budget import Rate
from tuning_service.fitting.scoring.ranking import Result

if TYPE_CHECKING:
    from tuning_service.fitting.examples.labelled import Excerpt


def to_message(result: Result, excerpts: Sequence["Excerpt"]) -> pb.Score:
    """`excerpts` are those that were scored, in order; they say where each seizure lies."""
    seizures = [
        pb.Span(recording=excerpt.labelled.name, start_seconds=label.start, end_seconds=label.end)
        for excerpt in excerpts
        for label in excerpt.labels
    ]
    return pb.Score(
        seizures=[
            pb.SeizureOutcome(seizure=seizure, delay_seconds=delay)
            for seizure, delay in zip(seizures, result.score.delays, strict=True)
        ],
        false_alarms=result.score.false_alarms,
        background_seconds=result.score.background_seconds,
        monitored_seconds=result.rate.seconds,
        monitored_false_alarms=result.rate.false_alarms,
    )


def from_message(message: pb.Score) -> Score:
    """It keeps the delays in order, but not where the seizures lie."""
    delays = tuple(
        s.delay_seconds if s.HasField("delay_seconds") else None for s in message.seizures
    )
    return Score(delays, message.false_alarms, message.background_seconds)


def rate_in(message: pb.Score) -> Rate:
    """Of false alarms over the monitoring, and not just over the EEG that was replayed."""
    if message.HasField("monitored_seconds"):
        return Rate(message.monitored_false_alarms, message.monitored_seconds)
    return Rate(message.false_alarms, message.background_seconds)  # as release 1 stored it


def in_words(message: pb.Score) -> str:
    """Such as "3 of 3 seizures, median delay 3.5 s, 0 false alarms in 0.05 h"."""
    result = from_message(message)
    delay = "" if result.median_delay is None else f", median delay {result.median_delay:.1f} s"
    return f"{result.found} of {result.seizures} seizures{delay}, {false_alarms_in_words(message)}"


def false_alarms_in_words(message: pb.Score) -> str:
    count, rate = message.false_alarms, rate_in(message)
    alarms = "false alarm" if count == 1 else "false alarms"
    words = f"{count} {alarms} in {message.background_seconds / 3600:.2f} h"
    if rate.seconds > 1.01 * message.background_seconds:
        words += f" (about {rate.per_day:.1f} a day over the {rate.seconds / 3600:.1f} h monitored)"
    return words


def name_of(candidate: pb.Candidate) -> str:
    """Its method and variant, without the channel."""
    return ", ".join(filter(None, [candidate.method, candidate.variant]))


def best_of_each_method(candidates: Sequence[pb.Candidate]) -> list[pb.Candidate]:
    """The first under each name, as candidates come best first."""
    best: dict[str, pb.Candidate] = {}
    for candidate in candidates:
        best.setdefault(name_of(candidate), candidate)
    return list(best.values())
