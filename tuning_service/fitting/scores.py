"""Scores as protobuf messages, and in words."""

from collections.abc import Sequence

from onsetwatch.scoring import Score
from onsetwatch.v1 import report_pb2 as pb


def to_message(result: Score, seizures: Sequence[pb.Span]) -> pb.Score:
    return pb.Score(
        seizures=[
            pb.SeizureOutcome(seizure=seizure, delay_seconds=delay)
            for seizure, delay in zip(seizures, result.delays, strict=True)
        ],
        false_alarms=result.false_alarms,
        background_seconds=result.background_seconds,
    )


def from_message(message: pb.Score) -> Score:
    delays = tuple(
        s.delay_seconds if s.HasField("delay_seconds") else None for s in message.seizures
    )
    return Score(delays, message.false_alarms, message.background_seconds)


def in_words(message: pb.Score) -> str:
    result = from_message(message)
    delay = "" if result.median_delay is None else f", median delay {result.median_delay:.1f} s"
    return (
        f"{result.found} of {result.seizures} seizures{delay}, {result.false_alarms} false "
        f"alarm{'s' * (result.false_alarms != 1)} in {result.background_seconds / 3600:.2f} h"
    )


def best_of_each_method(candidates: Sequence[pb.Candidate]) -> list[pb.Candidate]:
    best: dict[str, pb.Candidate] = {}
    for candidate in candidates:
        best.setdefault(candidate.method, candidate)
    return list(best.values())
