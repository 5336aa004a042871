"""`onsetwatch tuning push` and `parameters`."""

import argparse
import time
from contextlib import suppress
from pathlib import Path

import grpc

from onsetwatch.commands.progress import ProgressBar
from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.detectors.methods import METHODS
from onsetwatch.errors import OnsetwatchError
from onsetwatch.profiles import read_profile
from onsetwatch.runtime.tuning_client import TuningClient
from onsetwatch.v1 import fleet_pb2 as pb
from tuning_service.commands import rollouts, showing
from tuning_service.commands.options import count
from tuning_service.commands.remote import Actions, ask, confirm

_PLANNING_SECONDS = 600  # a fleet in which each patient has a profile of their own


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip(), value


def _add_base(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to start from (default: what the patient runs now)")
    unfitted = [name for name, method in METHODS.items() if method.default]
    group.add_argument(
        "--method",
        action="append",
        metavar="NAME",
        help=f"alone; may be repeated: {', '.join(unfitted)}",
    )
    group.add_argument(
        "--setting", choices=SETTINGS, help="of that method, or else of the built-in profile"
    )
    group.add_argument(
        "--paper", action="store_true", help="that method with its paper's constants"
    )
    group.add_argument("--profile", type=Path, metavar="FILE", help="a whole profile")


def _base(arguments: argparse.Namespace) -> pb.Base:
    return pb.Base(
        profile=read_profile(arguments.profile) if arguments.profile else None,
        methods=arguments.method,
        setting=arguments.setting,
        paper=arguments.paper,
    )


def add_actions(actions: Actions) -> None:
    command = actions.add("parameters", "list what 'push --set' can change", _parameters)
    command.add_argument("patient", nargs="?", metavar="PATIENT")
    _add_base(command)
    command.add_argument("--json", action="store_true")

    command = actions.add("push", "change what patients' devices run", _push)
    command.add_argument("patients", nargs="*", metavar="PATIENT")
    command.add_argument("--all", action="store_true", help="every patient who has a device")
    _add_base(command)
    command.add_argument(
        "--set",
        action="append",
        type=_assignment,
        default=[],
        metavar="NAME=VALUE",
        help="a name from 'parameters'; may be repeated",
    )
    command.add_argument("--reason", default="", metavar="TEXT", help="the families see it too")
    command.add_argument("--shadow", action="store_true", help="run it beside the live profile")
    command.add_argument(
        "--first", type=count, metavar="N", help="only to so many, until 'continue'"
    )
    command.add_argument(
        "--rest-after",
        type=float,
        metavar="HOURS",
        help="continue when it has monitored each of the first for this long",
    )
    command.add_argument(
        "--allow-lost-seizures", action="store_true", help="even if it loses a confirmed seizure"
    )
    command.add_argument(
        "--dry-run", action="store_true", help="show the changes, and send nothing"
    )
    command.add_argument("--yes", action="store_true", help="do not ask")
    rollouts.add_waiting(command)


def _parameters(client: TuningClient, arguments: argparse.Namespace) -> None:
    found = ask(client, "ListParameters", patient_id=arguments.patient, base=_base(arguments))
    if arguments.json:
        return showing.as_json(found.parameters)
    print(found.description)
    rows = [(p.name, showing.shortened(p.value), p.unit, p.range) for p in found.parameters]
    return showing.table(("NAME", "VALUE", "UNIT", "RANGE"), rows)


def _push(client: TuningClient, arguments: argparse.Namespace) -> int:
    if arguments.first == 0:
        raise OnsetwatchError("--first needs at least 1 patient; without it, all get it at once")
    values: dict[str, str] = {}
    for name, value in arguments.set:
        if values.setdefault(name, value) != value:
            raise OnsetwatchError(f"{name} is set twice, to {values[name]} and to {value}")
    request = pb.PlanRolloutRequest(
        patient_ids=arguments.patients,
        all=arguments.all,
        base=_base(arguments),
        set=values,
        reason=arguments.reason,
        shadow=arguments.shadow,
        first=arguments.first,
        rest_after_hours=arguments.rest_after,
    )
    allowed = arguments.allow_lost_seizures
    rollout = send(client, request, asks=not arguments.yes, allowed=allowed, dry=arguments.dry_run)
    return rollouts.conclude(client, rollout, arguments) if rollout else 0


def send(
    client: TuningClient,
    request: pb.PlanRolloutRequest,
    *,
    asks: bool = False,
    allowed: bool = False,
    dry: bool = False,
) -> pb.Rollout | None:
    """Shows the plan, and starts it. `allowed` is whether it may lose a confirmed seizure."""
    plan = client.call("PlanRollout", request, _PLANNING_SECONDS).rollout
    try:
        plan = _checked(client, plan)
        showing.plan(plan)
        if dry:
            print("Nothing was sent.")
        elif plan.losing_patients and not (allowed or plan.shadow):
            raise OnsetwatchError(
                f"nothing was sent, since it loses confirmed seizures of {plan.losing_patients} "
                "patient(s); 'push --allow-lost-seizures' sends it all the same"
            )
        elif asks:
            confirm("Send it?")
    except BaseException:
        _drop(client, plan)
        raise
    if dry:
        _drop(client, plan)
        return None
    try:
        which = {"rollout_id": plan.rollout_id, "allow_lost_seizures": allowed}
        return ask(client, "StartRollout", **which).rollout
    except grpc.RpcError as error:
        if error.code() in rollouts.NO_ANSWER:
            raise OnsetwatchError(
                "the tuning service is not answering, so it may or may not have been sent; "
                f"'onsetwatch tuning rollout {plan.rollout_id}' will tell"
            ) from None
        raise


def _drop(client: TuningClient, plan: pb.Rollout) -> None:
    """If that fails, the plan lapses by itself."""
    with suppress(grpc.RpcError):
        ask(client, "UndoRollout", rollout_id=plan.rollout_id)


def _checked(client: TuningClient, plan: pb.Rollout) -> pb.Rollout:
    if plan.state != plan.STATE_CHECKING:
        return plan
    total = max(1, plan.patient_counts["STATE_CHECKING"])
    with ProgressBar() as progress:
        while plan.state == plan.STATE_CHECKING:
            progress(1 - plan.patient_counts["STATE_CHECKING"] / total, "replaying stored EEG")
            time.sleep(0.3)
            plan = ask(
                client, "GetRollout", rollout_id=plan.rollout_id, without_patients=True
            ).rollout
    return ask(client, "GetRollout", rollout_id=plan.rollout_id).rollout
