"""`onsetwatch tuning rollouts`, `rollout`, `continue`, `halt` and `undo`."""

import argparse
import math
import time
from contextlib import suppress

import grpc

from onsetwatch.errors import OnsetwatchError
from onsetwatch.runtime.tuning_client import TuningClient
from onsetwatch.v1 import fleet_pb2 as pb
from tuning_service.commands import showing
from tuning_service.commands.remote import Actions, Handler, ask

NO_ANSWER = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
NOT_BY_ALL, OUT_OF_TIME = 3, 4
_TELL_AFTER_SECONDS = 10


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < (seconds := float(text)) < math.inf:
            return seconds
    raise argparse.ArgumentTypeError(f"{text!r} is not a time in seconds")


def add_waiting(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait",
        action="store_true",
        help="until each device has taken or refused it. The status is 0 if all have taken it, "
        f"{NOT_BY_ALL} if not, and {OUT_OF_TIME} if the time ran out",
    )
    parser.add_argument("--timeout", type=_seconds, metavar="SECONDS", help="wait no longer")


def add_actions(actions: Actions) -> None:
    def about_one(name: str, summary: str, handler: Handler) -> argparse.ArgumentParser:
        command = actions.add(name, summary, handler)
        command.add_argument("rollout", metavar="ROLLOUT", help="an id from 'rollouts'")
        return command

    command = actions.add("rollouts", "list the pushes, newest first", _list)
    command.add_argument("--json", action="store_true")
    command = about_one("rollout", "show how far a push has come", _show)
    add_waiting(command)
    command.add_argument("--json", action="store_true")
    add_waiting(about_one("continue", "go on after the first few, or after a halt", _continue))
    about_one("halt", "send it to nobody else", _halt)
    add_waiting(about_one("undo", "take it back for all", _undo))


def _get(client: TuningClient, rollout_id: str, **more: bool) -> pb.Rollout:
    return ask(client, "GetRollout", rollout_id=rollout_id, **more).rollout


def _list(client: TuningClient, arguments: argparse.Namespace) -> None:
    found: list[pb.Rollout] = []
    while page := ask(client, "ListRollouts", skip=len(found)).rollouts:
        found += page
    if arguments.json:
        return showing.as_json(found)
    rows = [
        (
            r.rollout_id,
            showing.when(r.created_at),
            r.author,
            showing.state_of(r),
            showing.summary(r),
        )
        for r in found
    ]
    return showing.table(("ROLLOUT", "STARTED", "BY", "STATE", "WHAT"), rows)


def _show(client: TuningClient, arguments: argparse.Namespace) -> int:
    return conclude(client, _get(client, arguments.rollout), arguments)


def _continue(client: TuningClient, arguments: argparse.Namespace) -> int:
    seen = _get(client, arguments.rollout, without_patients=True)
    if seen.state == seen.STATE_HALTED:
        print(f"It had halted: {seen.halted_because}.")
    rollout = ask(client, "ContinueRollout", rollout_id=seen.rollout_id, turn=seen.turn).rollout
    return conclude(client, rollout, arguments)


def _halt(client: TuningClient, arguments: argparse.Namespace) -> None:
    showing.rollout(ask(client, "HaltRollout", rollout_id=arguments.rollout).rollout)


def _undo(client: TuningClient, arguments: argparse.Namespace) -> int:
    rollout = ask(client, "UndoRollout", rollout_id=arguments.rollout).rollout
    if not rollout.HasField("created_at"):
        print("It had not been started, and is dropped.")
        return 0
    return conclude(client, rollout, arguments, is_undoing=True)


def conclude(
    client: TuningClient,
    rollout: pb.Rollout,
    arguments: argparse.Namespace,
    *,
    is_undoing: bool = False,
) -> int:
    """Waits if it is asked to, shows the rollout, and gives the exit status."""
    waits, is_json = arguments.wait or arguments.timeout, getattr(arguments, "json", False)
    if waits:
        if rollout.state in (rollout.STATE_CHECKING, rollout.STATE_PLANNED):
            raise OnsetwatchError("it has not been started, so there is nothing to wait for")
        rollout = _settled(client, rollout, arguments.timeout or math.inf, is_quiet=is_json)
    if is_json:
        showing.as_json(rollout)
    else:
        showing.rollout(rollout)
    if not waits:
        return 0
    is_stopped = rollout.state == rollout.STATE_HALTED
    is_stopped |= rollout.state == rollout.STATE_UNDONE and not is_undoing
    left_out = {"STATE_SKIPPED", "STATE_REPLACED"} & set(rollout.patient_counts)
    is_for_no_device = any(
        each.state in (each.STATE_SENT, each.STATE_UNCHANGED) and not each.devices
        for each in rollout.patients
    )
    if (
        is_stopped
        or left_out
        or (is_for_no_device and not is_undoing)
        or "STATE_REFUSED" in rollout.device_counts
    ):
        return NOT_BY_ALL
    return 0 if rollout.settled else OUT_OF_TIME


def _settled(
    client: TuningClient, rollout: pb.Rollout, seconds: float, *, is_quiet: bool
) -> pb.Rollout:
    """It waits through a restart of the service, as the rollout goes on after it."""
    began, has_told = time.monotonic(), is_quiet
    while not rollout.settled and (waited := time.monotonic() - began) < seconds:
        if waited > _TELL_AFTER_SECONDS and not has_told:
            print(f"Waiting for rollout {rollout.rollout_id}: {showing.counts(rollout)}.")
            print("It goes on if you stop this.", flush=True)
            has_told = True
        time.sleep(0.25 if waited < _TELL_AFTER_SECONDS else 1)
        rollout = _again(client, rollout, without_patients=True)
    return _again(client, rollout)


def _again(client: TuningClient, rollout: pb.Rollout, **more: bool) -> pb.Rollout:
    """As it was, if the service does not answer."""
    try:
        return _get(client, rollout.rollout_id, **more)
    except grpc.RpcError as error:
        if error.code() not in NO_ANSWER:
            raise
        return rollout
