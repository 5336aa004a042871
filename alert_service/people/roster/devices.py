"""Enrols and revokes devices."""

from typing import Any

from sqlalchemy import func, select

from alert_service.language.speech import N_, _
from alert_service.model import faults, watching
from alert_service.model.alerts import Fault, Seizure
from alert_service.model.causes import Code, because
from alert_service.model.kinds import Purpose
from alert_service.model.patients import (
    Device,
    Enrolment,
)
from alert_service.people import device_phones
from alert_service.people.roster.changes import Changes
from alert_service.storage.queries import (
    lock_patient,
    open_alerts,
    owe_assignment,
)
from onsetwatch.errors import NotFoundError, OnsetwatchError
from onsetwatch.limits import MAX_EMBEDDED_DEVICES
from onsetwatch.messaging.enrolments import new_enrolment_id
from onsetwatch.messaging.topics import check_id
from onsetwatch.runtime import credentials
from onsetwatch.runtime.ledger import Act, subject_of


class AlreadyEnrolledError(OnsetwatchError):
    pass


class DeviceChanges(Changes):
    def enroll_device(
        self, patient_id: str, device_id: str, *, replace: bool = False
    ) -> dict[str, Any]:
        """Returns the device's configuration, with a new credential."""
        patient = lock_patient(self.session, patient_id)
        device = self.session.get(Device, check_id("device id", device_id))
        if device and not device.revoked and device.patient_id != patient_id:
            raise OnsetwatchError(
                _("{device} belongs to another patient; revoke it first", device=device_id)
            )
        if device and not device.revoked and not replace:
            raise AlreadyEnrolledError(
                _(
                    "{device} is already enrolled; replacing its credential disconnects it "
                    "until it has the new file",
                    device=device_id,
                )
            )
        if not device or device.revoked:
            self._require_room()
        if device:
            self._note_known_topics(device)
        device = device or Device(id=device_id)
        enrolment_id = self._enrolment_id(patient_id, device_id)
        if device.enrolment_id != enrolment_id:  # it stands somewhere else now
            device.sounded_at = device.sound_heard_at = None
        device.patient, device.revoked, device.enrolment_id = patient, False, enrolment_id
        self.session.add(device)
        owe_assignment(self.session, device)
        self.audit(N_("enrolled a device"), patient_id, device_id)
        return credentials.grant(self.site, device_id, enrolment_id)

    def _require_room(self) -> None:
        enrolled = select(func.count()).where(~Device.revoked)
        if (
            not self.site.settings.broker
            and self.session.execute(enrolled).scalar_one() >= MAX_EMBEDDED_DEVICES
        ):
            raise OnsetwatchError(
                _(
                    "the embedded broker takes at most {count} devices; for more, use the "
                    "Compose stack of docs/clinic.md",
                    count=MAX_EMBEDDED_DEVICES,
                )
            )

    def _enrolment_id(self, patient_id: str, device_id: str) -> str:
        """For a new file. A device that comes back to its patient has the same one again."""
        whose = {"patient_id": patient_id, "device_id": device_id}
        if not (enrolment := self.session.scalar(select(Enrolment).filter_by(**whose))):
            self.session.add(enrolment := Enrolment(id=new_enrolment_id(), **whose))
        enrolment.addresses = list(self.site.device_addresses)
        return enrolment.id

    def revoke_device(self, device_id: str) -> None:
        if not (device := self.session.get(Device, device_id)):
            raise NotFoundError(_("there is no device {device}", device=repr(device_id)))
        patient = lock_patient(self.session, device.patient_id)
        credentials.revoke(self.site, device_id)
        if device.revoked:
            return
        self._note_known_topics(device)
        was_relied_on = device.last_seen_at and not watching.is_spare(device, self.now)
        device.revoked, device.silent_at, device.last_seen_at, device.status = True, None, None, b""
        device.good_since = device.last_good_at = device.off_since = None
        device.faults = {}
        is_watched = any(watching.is_watching(other, self.now) for other in patient.devices)
        for alert in open_alerts(self.session, patient.id):
            if alert.device_id == device_id and not isinstance(alert, Seizure):
                alert.causes += because(Code.REVOKED)
                faults.close(
                    alert,
                    self.now,
                    Purpose.CLEARED if is_watched and isinstance(alert, Fault) else None,
                )
                if isinstance(alert, Fault) and not alert.has_rung:
                    self.session.delete(alert)
        if was_relied_on and not is_watched:
            self._tell_the_others(patient, because(Code.NOBODY_WATCHING, device=device_id))
        self._decide(Act.REVOKED, subject_of(self.site, device_id))
        self.audit(N_("revoked a device"), device.patient_id, device_id)

    def _note_known_topics(self, device: Device) -> None:
        """It forgets them when it is refused. Whoever has stolen it does not."""
        if device.last_status.briefing_id:
            for channel in device_phones.may_be_known(self.session, device.patient):
                channel.known_to = device.id
