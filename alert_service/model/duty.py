"""Who is on duty for a patient, and so is rung. Nothing else decides that.

The times are those of the patient's wall clock, so a night is an hour shorter or longer when the
clocks change. The first step that holds does not wait for one that is off duty.

Who is rung:

- No step holds, or none that holds has a channel: every step, with its delay.
- Every channel on duty has failed: all the others too.
- An emergency; a device that rings phones by itself; a server that cannot store, or has died:
  everyone.
- A shift ends during an unanswered alarm: the next shift at once. The last one is not rung again,
  and still hears the answer.
- A shift begins during an answered seizure or fault, a pause, or with the headset off: nobody. Its
  first step gets a quiet message.
"""

import itertools
from typing import NamedTuple

from alert_service.model.away_plan import DAYS, WeeklyTime, planned
from alert_service.model.bedtime import DEFAULT_BEDTIME, night_at
from alert_service.model.patients import Patient, Person, Step, Swap
from onsetwatch.interval import Interval

_BACKUP_SECONDS = 60
_EVENING_SECONDS = 4 * 3600
"""A swap that is made this shortly before the night holds at once."""
_LONGEST_LIE_IN_SECONDS = 5 * 3600
_AHEAD_SECONDS = 15 * 86400  # an alternating weekday comes round in a fortnight


class Turn(NamedTuple):
    delay_seconds: float
    step: Step


class Watch(NamedTuple):
    span: Interval
    first: list[Person]
    is_gap: bool


def _span_at(shift: WeeklyTime, patient: Patient, at: float) -> Interval | None:
    spans = planned([shift], patient.bedtime_zone, Interval(at, at + 1))
    return next((span for span in spans if span.start <= at), None)


def _holding(patient: Patient, at: float) -> list[Step]:
    able = (step for step in patient.steps if step.channels)
    return [step for step in able if not step.shift or _span_at(step.shift, patient, at)]


def _by_the_rota(patient: Patient, at: float) -> list[Turn]:
    """A gap falls back to everyone. Nobody waits for a step that is off duty or has no channel."""
    steps = _holding(patient, at) or [step for step in patient.steps if step.channels]
    skipped = steps[0].delay_seconds - patient.steps[0].delay_seconds if steps else 0
    return [Turn(step.delay_seconds - skipped, step) for step in steps]


def on_duty(patient: Patient, at: float) -> list[Turn]:
    """In the order in which they are rung. It is empty only if nobody has a channel."""
    turns = _by_the_rota(patient, at)
    swap = next((each for each in patient.swaps if each["start"] <= at < each["end"]), None)
    return _swapped(patient, swap, turns, at) if swap else turns


def first_of(turns: list[Turn]) -> list[Step]:
    return [step for delay, step in turns if delay == turns[0].delay_seconds]


def rung_first(patient: Patient, at: float) -> list[Person]:
    return _people(first_of(on_duty(patient, at)))


def _people(steps: list[Step]) -> list[Person]:
    return list(dict.fromkeys(step.person for step in steps))


def _swapped(patient: Patient, swap: Swap, turns: list[Turn], at: float) -> list[Turn]:
    """The two trade places. It lapses if the one who has offered can no longer be rung."""
    own = [step for step in patient.steps if step.person_id == swap["person_id"] and step.channels]
    replaced = [step for step in first_of(turns) if step.person_id in swap["replaced_ids"]]
    if not (own and replaced):
        return turns
    first = turns[0].delay_seconds
    nightly = [step for step in own if _holds_at_this_hour(step, patient, at)]
    nightly = nightly or [step for step in own if step.shift == own[0].shift]
    new = [Turn(first + step.delay_seconds - nightly[0].delay_seconds, step) for step in nightly]
    backups = [delay for delay, step in turns if step in own and delay > first]
    new += [Turn(backups[0], step) for step in replaced if backups]
    for delay, step in turns:
        if step.person_id not in (swap["person_id"], *swap["replaced_ids"]):
            new.append(Turn(delay, step))
        elif step not in own and not step.shift and not (backups and step in replaced):
            new.append(Turn(max(delay, first + _BACKUP_SECONDS), step))
    return sorted(new, key=lambda turn: turn.delay_seconds)


def _holds_at_this_hour(step: Step, patient: Patient, at: float) -> bool:
    """On some day."""
    if not (shift := step.shift):
        return True
    daily = WeeklyTime(days=list(DAYS), start=shift["start"], end=shift["end"])
    return _span_at(daily, patient, at) is not None


def _tonight(patient: Patient, now: float) -> tuple[Interval, float]:
    """The night that is going on or comes next, and the moment by which to tell whose it is."""
    night = night_at(patient.bedtime or DEFAULT_BEDTIME, patient.bedtime_zone, now)
    assert night
    return night, max(now, (night.start + night.end) / 2)


def has_tonight(patient: Patient, now: float) -> list[Person]:
    return rung_first(patient, _tonight(patient, now)[1])


def tonights_swap(patient: Patient, now: float) -> Swap | None:
    _night, at = _tonight(patient, now)
    return next((swap for swap in patient.swaps if at < swap["end"]), None)


def swaps_with(patient: Patient, swap: Swap | None, now: float) -> list[Swap]:
    """With that one for tonight. Whoever has last night keeps it to its end."""
    _night, at = _tonight(patient, now)
    return [each for each in patient.swaps if now < each["end"] <= at] + ([swap] if swap else [])


def swap_for(patient: Patient, person_id: str, now: float) -> Swap | None:
    """What gives them tonight. None if the rota does."""
    night, at = _tonight(patient, now)
    others = [s for s in first_of(_by_the_rota(patient, at)) if s.person_id != person_id]
    if not others:
        return None
    shifts = [span for s in others if s.shift and (span := _span_at(s.shift, patient, at))]
    start = max(min(span.start for span in [night, *shifts]), night.start - _EVENING_SECONDS)
    end = min(max(span.end for span in [night, *shifts]), night.end + _LONGEST_LIE_IN_SECONDS)
    start = now if start - _EVENING_SECONDS < now else start
    replaced_ids = [person.id for person in _people(others)]
    return Swap(person_id=person_id, replaced_ids=replaced_ids, start=start, end=end)


def _changes(patient: Patient, within: Interval) -> list[float]:
    """The times at which a shift or a swap begins or ends."""
    shifts = [step.shift for step in patient.steps if step.shift]
    spans = [span for shift in shifts for span in planned([shift], patient.bedtime_zone, within)]
    edges = {at for span in spans for at in (span.start, span.end)}
    edges |= {at for swap in patient.swaps for at in (swap["start"], swap["end"])}
    return sorted(at for at in edges if within.start < at < within.end)


def next_change(patient: Patient, now: float) -> float | None:
    """None if there is no shift and no swap."""
    return next(iter(_changes(patient, Interval(now, now + _AHEAD_SECONDS))), None)


def watches(patient: Patient, within: Interval) -> list[Watch]:
    """Who is rung first, from one change to the next."""
    found: list[Watch] = []
    for start, end in itertools.pairwise([within.start, *_changes(patient, within), within.end]):
        first = rung_first(patient, start)
        watch = Watch(Interval(start, end), first, len(first) > 0 and not _holding(patient, start))
        if found and found[-1][1:] == watch[1:]:
            watch = watch._replace(span=Interval(found.pop().span.start, end))
        found.append(watch)
    return found
