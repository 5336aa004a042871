"""Decides whether a rollout halts by itself. No clock, and no I/O.

It halts:

- after a restore, if it has something left to send;
- when one of the first devices refuses it; later, when a tenth of the devices do, and at least
  three;
- when its alarms jump. That takes at least three, and more than twice the patients' usual rate
  would give one time in a hundred. The usual rate is that of their last 30 days, or 2 a day without
  a history. A long alarm counts again every 5 minutes. It is watched for a week. Agents of 0.2.0 do
  not count their alarms.
"""

from dataclasses import dataclass

from onsetwatch.v1.device_pb2 import Cause
from tuning_service.causes import cause
from tuning_service.fitting.scoring.budget import Rate
from tuning_service.fitting.scoring.luck import poisson_tail

_FEWEST = 3
_REFUSING_SHARE = 0.1
_JUMP = 2
_LUCK = 0.01


@dataclass(frozen=True)
class Tally:
    """Of the devices that it has gone to."""

    taken: int = 0
    refused: int = 0
    alarms: int = 0
    expected_alarms: float = 0
    """In the time that they have run it, at each patient's usual rate."""


def usual_alarms_per_day(alarms: int, seconds: float) -> float:
    """One quiet night, or no history at all, must not make the first alarm a jump."""
    return Rate(alarms, seconds).likely_per_day("balanced")


def why_halt(tally: Tally, accepted: Tally, *, is_at_first: bool) -> Cause | None:
    """`accepted` had come to pass when a person last let it continue."""
    refused = tally.refused - accepted.refused
    many = max(_FEWEST, _REFUSING_SHARE * (tally.taken + refused))
    if refused >= (1 if is_at_first else many):
        return cause("devices-refuse", count=tally.refused, answered=tally.taken + tally.refused)
    alarms = tally.alarms - accepted.alarms
    expected = max(0, tally.expected_alarms - accepted.expected_alarms)
    if alarms >= _FEWEST and poisson_tail(alarms, _JUMP * expected) < _LUCK:
        return cause("alarms-jumped", count=alarms, expected=f"{expected:.1f}")
    return None
