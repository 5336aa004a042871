"""`onsetwatch tuning upgrade`."""

import argparse
import math
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import grpc

from onsetwatch import __version__
from onsetwatch.errors import OnsetwatchError
from onsetwatch.releases import contents
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.tuning_client import TuningClient
from onsetwatch.v1.fleet_pb2 import DeviceUpgrade
from onsetwatch.v1.upgrade_pb2 import Release, UpgradeStatus
from tuning_service.commands import rollouts, showing
from tuning_service.commands.options import count
from tuning_service.commands.remote import Actions, ask, confirm
from tuning_service.server.upgrades.offers import named
from tuning_service.server.upgrades.packing import Packer
from tuning_service.server.upgrades.shelf import folder_of

_AT_ONCE = 200
_UNDER_WAY = (
    UpgradeStatus.STATE_OFFERED,
    UpgradeStatus.STATE_FETCHING,
    UpgradeStatus.STATE_INSTALLING,
    UpgradeStatus.STATE_WAITING,
    UpgradeStatus.STATE_RESTARTING,
    UpgradeStatus.STATE_ON_PROBATION,
)


def add_actions(actions: Actions) -> None:
    summary = "offer devices the release that this server runs, or show how far each has come"
    command = actions.add("upgrade", summary, _upgrade)
    command.epilog = (
        "With no PATIENT and no --all it only shows. A device installs the release beside its own, "
        "restarts by day while the headset is worn and no alarm is near, and goes back by itself "
        "unless it is monitoring within two minutes."
    )
    command.add_argument("patients", nargs="*", metavar="PATIENT", help="their devices")
    command.add_argument("--all", action="store_true", help="every device")
    command.add_argument(
        "--first", type=count, metavar="N", help="only so many; run it again for the rest"
    )
    command.add_argument(
        "--again", action="store_true", help="also those that have gone back from this release"
    )
    command.add_argument(
        "--withdraw", action="store_true", help="from those that have not upgraded yet"
    )
    command.add_argument("--reason", default="", metavar="TEXT", help="for the audit trail")
    command.add_argument(
        "--dry-run", action="store_true", help="show who would get it, and offer nothing"
    )
    command.add_argument("--yes", action="store_true", help="do not ask")
    command.add_argument("--json", action="store_true", help="when it only shows")
    rollouts.add_waiting(command)


def _upgrade(client: TuningClient, arguments: argparse.Namespace) -> int:
    _check(arguments)
    devices = _listed(client, arguments)
    if arguments.withdraw:
        _withdraw(client, devices, arguments)
    elif arguments.all or arguments.patients:
        return _offer(client, devices, arguments)
    elif arguments.wait or arguments.timeout:
        awaited = {each.device_id for each in devices if each.status.state in _UNDER_WAY}
        return _wait(client, awaited, arguments)
    else:
        _show(devices, arguments)
    return 0


def _check(arguments: argparse.Namespace) -> None:
    is_chosen = arguments.all or arguments.patients
    offering = arguments.first is not None or arguments.again or arguments.dry_run
    if (arguments.all and arguments.patients) or (
        not is_chosen and (offering or arguments.withdraw or arguments.yes or arguments.reason)
    ):
        raise OnsetwatchError("name the patients, or ask for all of them, but not both")
    if arguments.withdraw and (offering or arguments.wait or arguments.timeout):
        raise OnsetwatchError("--withdraw takes only the patients or --all, and --reason")
    if arguments.json and is_chosen:
        raise OnsetwatchError("--json only shows, so it takes no PATIENT and no --all")
    if arguments.first == 0:
        raise OnsetwatchError("--first needs at least 1 device; without it, all get it at once")


def _listed(client: TuningClient, arguments: argparse.Namespace) -> Sequence[DeviceUpgrade]:
    return ask(client, "ListUpgrades", patient_ids=arguments.patients).devices


def _withdraw(
    client: TuningClient, devices: Sequence[DeviceUpgrade], arguments: argparse.Namespace
) -> None:
    ids, done = [each.device_id for each in devices if each.status.state in _UNDER_WAY], 0
    for start in range(0, len(ids), _AT_ONCE):
        which = {"device_ids": ids[start : start + _AT_ONCE], "reason": arguments.reason}
        done += len(ask(client, "WithdrawUpgrade", **which).device_ids)
    print(f"The offer is withdrawn from {done} device(s). Those that have upgraded stay so.")


def _offer(
    client: TuningClient, devices: Sequence[DeviceUpgrade], arguments: argparse.Namespace
) -> int:
    if not devices:
        raise OnsetwatchError("there is no device to offer it to")
    if not (arguments.data / "site.toml").exists():
        raise OnsetwatchError("a release is offered on the server itself, whose code it is")
    packer = Packer(folder_of(Site.open(arguments.data)), contents.OWN_ROOT, __version__)
    lacking = [each for each in devices if each.status.release_id != packer.release_id]
    awaited = {
        each.device_id
        for each in lacking
        if each.offered_release_id == packer.release_id and each.status.state in _UNDER_WAY
    }
    print(f"This server runs {named(__version__, packer.release_id)}.")
    print(f"{len(devices) - len(lacking)} device(s) run that, and {len(awaited)} have its offer.")
    others = [each for each in lacking if each.device_id not in awaited]
    releases, left_out = _plan(packer, others, arguments)
    for why, ids in left_out.items():
        print(f"Not for {showing.some_of(ids)}: {why}.")
    for content, ids in releases.items():
        size = sum(file.size_bytes for file in Release.FromString(content).files)
        print(f"For {showing.some_of(ids)}: {size / 1e6:.1f} MB.")
    if arguments.dry_run or not releases:
        print("Nothing was offered.")
    else:
        if not arguments.yes:
            confirm("Offer it?")
        for content, ids in releases.items():
            what = {"release": Release.FromString(content), "reason": arguments.reason}
            for start in range(0, len(ids), _AT_ONCE):
                ask(client, "OfferUpgrade", device_ids=ids[start : start + _AT_ONCE], **what)
            awaited.update(ids)
        print("It is offered. 'tuning upgrade' shows how far each device has come.", flush=True)
    if arguments.dry_run or not (arguments.wait or arguments.timeout):
        return 0
    return _wait(client, awaited, arguments) or (rollouts.NOT_BY_ALL if left_out else 0)


def _plan(
    packer: Packer, devices: Sequence[DeviceUpgrade], arguments: argparse.Namespace
) -> tuple[dict[bytes, list[str]], dict[str, list[str]]]:
    """The devices' ids by their serialised release, and those of the rest by why they get none."""
    releases, left_out = defaultdict[bytes, list[str]](list), defaultdict[str, list[str]](list)
    room = arguments.first or math.inf
    # The first few must be able to tell something.
    for device in sorted(devices, key=lambda each: each.away):
        try:
            _require_fit(device, packer.release_id, again=arguments.again)
            if room:
                release = packer.pack(device.status.platform, device.status.installed_packages)
                releases[release.SerializeToString(deterministic=True)].append(device.device_id)
                room -= 1
        except OnsetwatchError as error:
            left_out[str(error)].append(device.device_id)
    return releases, left_out


def _require_fit(device: DeviceUpgrade, release_id: str, *, again: bool) -> None:
    status = device.status
    if status.state == status.STATE_UNABLE:
        raise OnsetwatchError(status.detail)
    if contents.is_older(__version__, status.version):
        raise OnsetwatchError(f"it runs {status.version}, which is later")
    has_failed = status.state == status.STATE_WENT_BACK and device.offered_release_id == release_id
    if has_failed and not again:
        raise OnsetwatchError("it has gone back from this release; --again offers it once more")


def _wait(client: TuningClient, awaited: Collection[str], arguments: argparse.Namespace) -> int:
    """It waits through a restart of the service. Gives the exit status."""
    began, devices = time.monotonic(), _listed(client, arguments)
    while True:
        states = {each.status.state for each in devices if each.device_id in awaited}
        is_settled = states.isdisjoint(_UNDER_WAY)
        if is_settled or time.monotonic() - began > (arguments.timeout or math.inf):
            break
        time.sleep(0.5 + len(devices) / 200)
        try:
            devices = _listed(client, arguments)
        except grpc.RpcError as error:
            if error.code() not in rollouts.NO_ANSWER:
                raise
    _show(devices, arguments)
    if states - {UpgradeStatus.STATE_UPGRADED, *_UNDER_WAY}:
        return rollouts.NOT_BY_ALL
    return 0 if is_settled else rollouts.OUT_OF_TIME


def _show(devices: Sequence[DeviceUpgrade], arguments: argparse.Namespace) -> None:
    if arguments.json:
        return showing.as_json(devices)
    showing.table(("DEVICE", "PATIENT", "RUNS", "OFFERED", "STATE"), [*map(_row, devices)])
    counts = Counter(_state(each.status) for each in devices)
    return print(", ".join(f"{n} {state}" for state, n in counts.items()) or "There is no device.")


def _state(status: UpgradeStatus) -> str:
    if status.state == status.STATE_UNSPECIFIED:
        return "with no offer"
    return showing.plain_state(UpgradeStatus.State.Name(status.state))


def _row(device: DeviceUpgrade) -> list[str]:
    status, words = device.status, _state(device.status)
    if status.state == status.STATE_FETCHING:
        words += f", {status.fetched_percent}%"
    if status.detail:
        words += f": {status.detail}"
    if status.ignored:
        words += f"; it has ignored an offer: {status.ignored}"
    if device.away and status.state in _UNDER_WAY:
        words += "; it is not heard now"
    runs = named(status.version, status.release_id) or "-"
    offered = named(device.offered_version, device.offered_release_id) or "-"
    return [device.device_id, device.patient_id, runs, offered, words]
