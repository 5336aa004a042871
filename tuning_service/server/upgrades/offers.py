"""Which release each device is offered, and what it has said of that."""

from collections.abc import Callable, Iterable, Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from onsetwatch.errors import OnsetwatchError
from onsetwatch.messaging.signing import sign_offer
from onsetwatch.messaging.topics import MAX_REFUSAL_CHARACTERS
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.site import Site
from onsetwatch.text.translatable import N_
from onsetwatch.v1.device_pb2 import Command
from onsetwatch.v1.fleet_pb2 import DeviceUpgrade
from onsetwatch.v1.upgrade_pb2 import Release, ReleaseRequest, UpgradeOffer, UpgradeStatus
from tuning_service.causes import RefusedError, printable
from tuning_service.server.rollouts.activation import next_sequence
from tuning_service.server.rollouts.plans import MOST_REASON_CHARACTERS
from tuning_service.server.rollouts.standing import is_away
from tuning_service.server.storage import changes
from tuning_service.server.storage.changes import Actor
from tuning_service.server.storage.schema import Device, Upgrade, find_device, find_patient
from tuning_service.server.upgrades.shelf import Shelf

_OUTCOMES = {
    UpgradeStatus.STATE_UPGRADED: N_("installed a release"),
    UpgradeStatus.STATE_REFUSED: N_("refused a release"),
    UpgradeStatus.STATE_WENT_BACK: N_("went back to its earlier release"),
}


class Offers:
    def __init__(
        self, site: Site, database: Database, send: Callable[[str, Command], object]
    ) -> None:
        """`send` is given a device's id. What it loses, the device asks for again."""
        self._site, self._database, self._send = site, database, send
        self._shelf = Shelf(site)

    def hear(self, device_id: str, status: UpgradeStatus) -> None:
        question, status.question = status.question, ""
        status.version = printable(status.version, 40)
        status.release_id = printable(status.release_id, 40)
        status.detail = printable(status.detail, MAX_REFUSAL_CHARACTERS)
        status.ignored = printable(status.ignored, MAX_REFUSAL_CHARACTERS)
        with self._database.read() as session:
            if not session.get(Device, device_id):
                return
            row = session.get(Upgrade, device_id)
            is_news = not row or UpgradeStatus.FromString(row.status) != status
        with self._database.write() if is_news else self._database.read() as session:
            if is_news:
                _note(session, find_device(session, device_id), status)
            answer = self._signed(session, session.get_one(Upgrade, device_id), question)
        self._send(device_id, answer)

    def serve(self, device_id: str, request: ReleaseRequest) -> None:
        self._send(device_id, Command(release_piece=self._shelf.piece(request)))

    def make(self, device_ids: Sequence[str], release: Release, by: Actor, reason: str) -> None:
        self._shelf.require(release)
        with self._database.write() as session:
            rows = _rows(session, device_ids, reason)
            if unable := sorted(set(device_ids) - {row.device_id for row in rows}):
                raise RefusedError(f"{unable[0]} cannot take an offer; see 'tuning upgrade'")
            for row in rows:
                said = UpgradeStatus.FromString(row.status)
                row.sequence = next_sequence(max(row.sequence, said.sequence))
                row.release = release.SerializeToString(deterministic=True)
                _audit(session, by, N_("offered a release"), row, said, reason)
            commands = {row.device_id: self._signed(session, row) for row in rows}
            offered = set(session.scalars(select(Upgrade.release).distinct()))
        for device_id, command in commands.items():
            self._send(device_id, command)
        releases = (Release.FromString(each or b"") for each in offered)
        self._shelf.keep_only({file.sha256 for each in releases for file in each.files})

    def withdraw(self, device_ids: Sequence[str], by: Actor, reason: str) -> list[str]:
        """Gives those that had not finished with theirs."""
        commands = {}
        with self._database.write() as session:
            for row in _rows(session, device_ids, reason):
                said = UpgradeStatus.FromString(row.status)
                if row.release and _standing(row).state not in _OUTCOMES:
                    _audit(session, by, N_("withdrew a release"), row, said, reason)
                    row.release = None
                    commands[row.device_id] = self._signed(session, row)
        for device_id, command in commands.items():
            self._send(device_id, command)
        return list(commands)

    def listing(self, patient_ids: Sequence[str], now: float) -> list[DeviceUpgrade]:
        query = select(Device, Upgrade).outerjoin(Upgrade).where(Device.is_in_service(now))
        with self._database.read() as session:
            for patient_id in patient_ids:
                find_patient(session, patient_id)
            if patient_ids:
                query = query.where(Device.patient_id.in_(patient_ids))
            found = session.execute(query.order_by(Device.patient_id, Device.id))
            return [_described(device, row, now) for device, row in found]

    def _signed(self, session: Session, row: Upgrade, question: str = "") -> Command:
        """An offer that a restore has forgotten no longer stands."""
        device, said = find_device(session, row.device_id), UpgradeStatus.FromString(row.status)
        offer = UpgradeOffer(sequence=max(row.sequence, said.sequence), question=question)
        if row.release and row.sequence >= said.sequence:
            offer.release.ParseFromString(row.release)
        key = self._site.profile_key(device.id, device.enrolment_id)
        return Command(upgrade_offer=sign_offer(offer, device.id, key))


def _rows(session: Session, device_ids: Iterable[str], reason: str) -> list[Upgrade]:
    """Locked. A device that cannot take an offer has none."""
    if len(reason) > MOST_REASON_CHARACTERS:
        raise OnsetwatchError(f"the reason is longer than {MOST_REASON_CHARACTERS} characters")
    ids = sorted({find_device(session, device_id).id for device_id in device_ids})
    rows = (session.get(Upgrade, device_id, with_for_update=True) for device_id in ids)
    return [row for row in rows if row]


def _note(session: Session, device: Device, status: UpgradeStatus) -> None:
    if not (row := session.get(Upgrade, device.id, with_for_update=True)):
        session.add(row := Upgrade(device_id=device.id, status=b"", sequence=0))
    before, row.status = UpgradeStatus.FromString(row.status), status.SerializeToString()
    is_new = (before.sequence, before.state) != (status.sequence, status.state)
    if is_new and status.state in _OUTCOMES and status.sequence == row.sequence:
        by = Actor(f"the device {device.id}")
        _audit(session, by, _OUTCOMES[status.state], row, status, status.detail)
    session.flush()


def _audit(
    session: Session, by: Actor, action: str, row: Upgrade, said: UpgradeStatus, reason: str
) -> None:
    release, name = Release.FromString(row.release or b""), f"device {row.device_id}"
    runs, offered = named(said.version, said.release_id), named(release.version, release.id)
    before, after = (offered, runs) if said.state == said.STATE_WENT_BACK else (runs, offered)
    found = changes.between({name: None if before == after else before}, {name: after})
    patient_id = find_device(session, row.device_id).patient_id
    changes.note(session, by, action, patient_id, found, reason=printable(reason, len(reason)))


def named(version: str, release_id: str) -> str:
    return f"{version} [{release_id[:8]}]" if release_id else version


def _standing(row: Upgrade) -> UpgradeStatus:
    """What the device has said, as an answer to the latest offer."""
    status = UpgradeStatus.FromString(row.status)
    is_answered = status.sequence >= row.sequence
    if not is_answered or (row.sequence and not row.release and status.state not in _OUTCOMES):
        status.state = status.STATE_OFFERED if row.release else status.STATE_WITHDRAWN
        status.detail, status.fetched_percent = "", 0
    return status


def _described(device: Device, row: Upgrade | None, now: float) -> DeviceUpgrade:
    found = DeviceUpgrade(
        device_id=device.id, patient_id=device.patient_id, away=is_away(device, now)
    )
    # No agent up to 0.2.0 can run a shadow, and every later one can.
    is_early = bool(device.reported_at) and device.shadow_status is None
    if row and not is_early:
        found.status.CopyFrom(_standing(row))
        release = Release.FromString(row.release or b"")
        found.offered_release_id, found.offered_version = release.id, release.version
        return found
    found.status.state, found.status.version = UpgradeStatus.STATE_UNABLE, device.software_version
    if is_early:
        found.status.detail = "it needs 'install.sh edge' one last time"
    elif device.reported_at:
        found.status.detail = "its agent is not started by the unit that 'install.sh edge' installs"
    else:
        found.status.detail = "it has never been heard"
    return found
