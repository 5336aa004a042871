"""The tuning service's side of MQTT: clips in, profiles out, and what each device really runs."""

import time
import uuid
from functools import partial

from prometheus_client import Counter
from sqlalchemy import select

from onsetwatch.measuring.scoring import NEAR_SECONDS
from onsetwatch.messaging import topics
from onsetwatch.messaging.link import Link
from onsetwatch.messaging.sieve import SiftingLink
from onsetwatch.messaging.signing import sign
from onsetwatch.profiles import default_profile
from onsetwatch.runtime.site import Site
from onsetwatch.v1 import device_pb2 as pb
from onsetwatch.v1.profile_pb2 import Profile
from tuning_service.server.devices.heartbeats import Heartbeats, Lack
from tuning_service.server.devices.summary_intake import SummaryIntake
from tuning_service.server.rollouts import running
from tuning_service.server.storage import shadows
from tuning_service.server.storage.schema import (
    Device,
    Label,
    Patient,
    find_device,
)
from tuning_service.server.storage.store import Store
from tuning_service.server.upgrades.offers import Offers

_PIECES = Counter("onsetwatch_clip_pieces", "Pieces of EEG clips stored")
_PUSHES = Counter("onsetwatch_profile_pushes", "Profiles sent to devices")
_PUSH_PIECE_BYTES = 32_768
_FETCH_EVERY_SECONDS, _FETCH_FOR_SECONDS = 30, 7 * 86400
_FETCH_MARGIN_SECONDS = NEAR_SECONDS + 30  # people remember a time only to a few minutes


class DeviceMessaging:
    def __init__(self, site: Site, store: Store) -> None:
        self._site = site
        self._store = store
        self._database = store.database
        self.heartbeats = Heartbeats(site, store.database, self._mend)
        self.summaries = SummaryIntake(store, self._confirm)
        self.link = Link(site.broker_access("tuning"), uuid.uuid4().hex)
        group = "tuning" if site.settings.shared_subscriptions else ""
        self.link.subscribe(topics.CLIP, self._on_piece, group=group)
        self.link.subscribe(topics.PROFILE_ACK, self._on_ack, group=group)
        self.link.subscribe(topics.SHADOW_REPORT, self._on_shadow_report, group=group)
        self.link.subscribe(topics.OWN_PROFILE, self._on_own_profile, group=group)
        self.link.subscribe(topics.PUSH_REQUEST, self._send_push_piece, group=group)
        self.offers = Offers(site, store.database, partial(self.link.send, topics.COMMAND, qos=0))
        self.link.subscribe(topics.UPGRADE_STATUS, self.offers.hear, group=group)
        self.link.subscribe(topics.RELEASE_REQUEST, self.offers.serve, group=group)
        beats = SiftingLink(
            site.broker_access("tuning"), uuid.uuid4().hex, self.heartbeats.is_repeat
        )
        beats.subscribe(topics.STATUS, self.heartbeats.hear)
        beats.subscribe(topics.SUMMARY, self.summaries.hear, group=group)
        beats.on_connected = self.heartbeats.check_all
        # Cut off from the broker, it must not overrule another service that still hears them.
        self.heartbeats.trusts_silence = lambda: beats.connected or self._database.is_sqlite
        self.links = self.link, beats

    def push(self, patient_id: str, *, shadow: bool = False) -> None:
        """The broker retains it. If that fails, a heartbeat shows it and it is sent again."""
        for device_id, push in self._pushes(patient_id, shadow=shadow).items():
            self.heartbeats.check_next(device_id)
            _PUSHES.inc(
                self.link.send(topics.SHADOW if shadow else topics.PROFILE, device_id, push)
            )

    def _pushes(self, patient_id: str, *, shadow: bool) -> dict[str, pb.ProfilePush]:
        """What each of the patient's devices is to run."""
        with self._database.read() as session:
            if not (patient := session.get(Patient, patient_id)):
                return {}
            sequence = patient.shadow_sequence if shadow else patient.sequence
            version = patient.shadow_version if shadow else patient.active_version
            if not sequence:
                return {}
            if version:
                profile = running.load(session, patient, version)
            else:  # the device goes by its file
                profile = Profile() if shadow else default_profile(running.device_setting(patient))
            keys = {d.id: self._site.profile_key(d.id, d.enrolment_id) for d in patient.devices}
        return {id: sign(profile, sequence, id, key, shadow=shadow) for id, key in keys.items()}

    def _mend(self, lack: Lack, patient_id: str, device_id: str, status: pb.Status) -> None:
        if lack is Lack.OWN_PROFILE:
            self.link.send(topics.COMMAND, device_id, pb.Command(send_own_profile=True), qos=0)
        elif status.link.takes_pieces:
            self._send_push_piece(device_id, pb.PushRequest(shadow=lack is Lack.SHADOW))
        else:
            self.push(patient_id, shadow=lack is Lack.SHADOW)

    def _send_push_piece(self, device_id: str, request: pb.PushRequest) -> None:
        with self._database.read() as session:
            patient_id = find_device(session, device_id).patient_id
        if push := self._pushes(patient_id, shadow=request.shadow).get(device_id):
            data, first = push.SerializeToString(), request.first_byte
            piece = pb.PushPiece(
                shadow=request.shadow,
                signature=push.signature,
                total_bytes=len(data),
                first_byte=first,
                data=data[first : first + min(request.most_bytes, _PUSH_PIECE_BYTES)],
            )
            self.link.send(topics.COMMAND, device_id, pb.Command(push_piece=piece), qos=0)

    def forget(self, device_id: str) -> None:
        """Take a deleted patient's profiles off the broker."""
        for route in (topics.PROFILE, topics.SHADOW):
            self.link.send(route, device_id, pb.ProfilePush())

    def request_clips(self) -> float | None:
        """Gives the seconds until it is to ask again, while any is wanted."""
        now = time.time()
        labels = select(Label.event_id, Label.wanted_at, Label.duration_seconds, Device.id)
        query = labels.join(Device, Device.patient_id == Label.patient_id)
        with self._database.read() as session:
            wanted = session.execute(query.where(Label.wanted_at > now - _FETCH_FOR_SECONDS)).all()
        for event_id, wanted_at, duration_seconds, device_id in wanted:
            ago, seconds = now - (wanted_at or 0), duration_seconds or 0
            if ago >= seconds:
                request = pb.ClipRequest(
                    request_id=event_id,
                    seconds_ago=ago,
                    before_seconds=_FETCH_MARGIN_SECONDS,
                    after_seconds=seconds + _FETCH_MARGIN_SECONDS,
                )
                self.ask_for(device_id, request)
        return _FETCH_EVERY_SECONDS if wanted else None

    def ask_for(self, device_id: str, request: pb.ClipRequest) -> None:
        self.link.send(topics.COMMAND, device_id, pb.Command(clip_request=request), qos=0)

    def _confirm(self, device_id: str, message_id: str) -> None:
        self.link.send(topics.RECEIPT, device_id, pb.Receipt(message_id=message_id), qos=0)

    def _on_piece(self, device_id: str, piece: pb.ClipPiece) -> None:
        held = self._store.add_piece(device_id, piece)
        _PIECES.inc()
        receipt = pb.Receipt(message_id=piece.message_id, held_samples=held)
        self.link.send(topics.RECEIPT, device_id, receipt, qos=0)

    def _on_shadow_report(self, device_id: str, report: pb.ShadowReport) -> None:
        with self._database.write() as session:
            shadows.add_report(session, device_id, report, time.time())
        self._confirm(device_id, report.message_id)

    def _on_own_profile(self, device_id: str, profile: Profile) -> None:
        running.check_apart(profile)
        with self._database.write() as session:
            running.note_own_profile(find_device(session, device_id), profile)

    def _on_ack(self, device_id: str, ack: pb.ProfileAck) -> None:
        """That it was taken is left to the heartbeat which follows at once."""
        if not ack.refusal:
            return
        with self._database.write() as session:
            device = session.get(Device, device_id)
            if device and ack.sequence == device.patient.sequence:
                running.note_refusal(device, ack.refusal)
