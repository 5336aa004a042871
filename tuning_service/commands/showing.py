"""Prints plans, rollouts and tables."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from onsetwatch.text.durations import span
from onsetwatch.text.numbers import in_digits
from onsetwatch.v1 import fleet_pb2 as pb

Member = pb.RolloutPatient
_MOST_NAMES = 12
_STATES = {
    pb.Rollout.STATE_CHECKING: "being checked",
    pb.Rollout.STATE_PLANNED: "not started",
    pb.Rollout.STATE_FIRST: "at the first few",
    pb.Rollout.STATE_ALL: "sent to all",
    pb.Rollout.STATE_HALTED: "halted",
    pb.Rollout.STATE_UNDONE: "undone",
}
_MEMBER_STATES = {
    Member.STATE_CHECKING: "not sent yet",
    Member.STATE_WAITING: "not sent yet",
    Member.STATE_SENT: "sent",
    Member.STATE_UNCHANGED: "had it already",
    Member.STATE_SKIPPED: "skipped",
    Member.STATE_REPLACED: "changed again since, and left so",
    Member.STATE_UNDONE: "taken back",
    Member.STATE_RECALLING: "being taken back",
}


def as_json(found: Message | Iterable[Message]) -> None:
    """With the names of fleet.proto."""

    def fields(message: Message) -> object:
        return MessageToDict(
            message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )

    whole = fields(found) if isinstance(found, Message) else [fields(each) for each in found]
    print(json.dumps(whole, indent=1))


def table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    for row in (heading, *rows):
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def shortened(value: str) -> str:
    """A filter's taps are too many for a line. `--json` has them."""
    return value if len(value) <= 40 else f"({value.count(',') + 1} values)"


def some_of(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - _MOST_NAMES} more" if len(ids) > _MOST_NAMES else ""
    return f"{', '.join(ids[:_MOST_NAMES])}{more}"


def when(at: Timestamp) -> str:
    return f"{datetime.fromtimestamp(at.seconds):%Y-%m-%d %H:%M}"


def plain_state(name: str) -> str:
    return name.removeprefix("STATE_").lower().replace("_", " ")


def answer(device: pb.RolloutDevice) -> str:
    state = plain_state(pb.RolloutDevice.State.Name(device.state))
    return f"{state}: {device.refusal}" if device.refusal else state


def changes(differences: Iterable[pb.Difference]) -> Iterator[str]:
    for each in differences:
        yield f"{each.name}: {each.before or '(none)'} -> {each.after or '(none)'}"


def plan(planned: pb.Rollout) -> None:
    """Patients for whom all is the same are shown together, and those who lose a seizure last."""
    groups: dict[tuple[bool, tuple[str, ...]], list[str]] = {}
    for member in planned.patients:
        key = bool(member.lost_seizures), tuple(_planned(member))
        groups.setdefault(key, []).append(member.patient_id)
    for (_, lines), names in sorted(groups.items(), key=lambda group: group[0][0]):
        print(f"{', '.join(names)}:", *lines, sep="\n  ")
    if planned.shadow:
        print("It is to run as a shadow, which rings nobody. The live profiles stay.")
    if first := [member.patient_id for member in planned.patients if member.first]:
        print(f"It goes first to {', '.join(first)}.")


def _planned(member: Member) -> Iterator[str]:
    if member.state == Member.STATE_UNCHANGED:
        yield f"has this already: {member.after}"
        return
    if member.state == Member.STATE_SKIPPED:
        yield f"will not get it. {' '.join(member.cautions)}"
        return
    yield f"from {member.before}"
    yield f"to   {member.after}"
    yield from changes(member.differences)
    if member.HasField("replay"):
        replay = member.replay
        yield (
            f"replayed: finds {replay.found_after} of {replay.seizures} seizure(s), where it was "
            f"{replay.found_before} ({member.lost_seizures} lost, {replay.gained} gained); "
            f"{replay.false_alarms_after} false alarm(s) in {span(replay.background_seconds)}, "
            f"where it was {replay.false_alarms_before}"
        )
    else:
        yield "not replayed, as no EEG is stored"
    yield from member.cautions
    if member.lost_seizures:
        yield f"IT LOSES {member.lost_seizures} CONFIRMED SEIZURE(S)."


def state_of(shown: pb.Rollout) -> str:
    is_sending = shown.state == shown.STATE_ALL and "STATE_WAITING" in shown.patient_counts
    return "being sent" if is_sending else _STATES[shown.state]


def summary(shown: pb.Rollout) -> str:
    reason = f" ({shown.reason})" if shown.reason else ""
    return f"{'as a shadow: ' if shown.shadow else ''}{shown.description}{reason}"


def counts(shown: pb.Rollout) -> str:
    def listed(numbers: Mapping[str, int]) -> str:
        return (
            ", ".join(f"{n} {plain_state(name)}" for name, n in sorted(numbers.items())) or "none"
        )

    return f"patients: {listed(shown.patient_counts)}; devices: {listed(shown.device_counts)}"


def rollout(shown: pb.Rollout) -> None:
    print(f"rollout {shown.rollout_id}, by {shown.author}, is {state_of(shown)}: {summary(shown)}")
    groups: dict[str, list[str]] = {}
    for member in shown.patients:
        for device in member.devices:
            state = f"{_MEMBER_STATES[member.state]}, {answer(device)}"
            groups.setdefault(state, []).append(f"{member.patient_id} ({device.device_id})")
        if not member.devices:
            why = f": {' '.join(member.cautions)}" if member.state == Member.STATE_SKIPPED else ""
            why += ", but has no device" if member.state == Member.STATE_SENT else ""
            groups.setdefault(_MEMBER_STATES[member.state] + why, []).append(member.patient_id)
    for state, ids in groups.items():
        print(f"  {some_of(ids)}: {state}")
    undo = f"'onsetwatch tuning undo {shown.rollout_id}' takes it back"
    go_on = f"'onsetwatch tuning continue {shown.rollout_id}'"
    if shown.state == shown.STATE_HALTED:
        print(f"It has halted: {shown.halted_because}. {go_on} goes on, and {undo}.")
    elif shown.state == shown.STATE_FIRST:
        hours = shown.rest_after_hours
        later = f"After {in_digits(hours)} h of monitoring it goes to the rest. " if hours else ""
        print(f"{later}{go_on} sends it to the rest now, and {undo}.")
    elif shown.state == shown.STATE_ALL and "STATE_SENT" in shown.patient_counts:
        print(f"{undo}.")
