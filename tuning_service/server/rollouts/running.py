"""What a patient's devices run, by their own word, and so what tuning and a push start from."""

import time
from functools import cache

from sqlalchemy.orm import Session

from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.profiles import check_profile, content_id, default_profile, runs_here
from onsetwatch.v1.device_pb2 import Fault, ShadowStatus, Status
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import TuningOptions
from tuning_service.causes import printable
from tuning_service.server.storage import profile_store
from tuning_service.server.storage.schema import Device, Patient
from tuning_service.server.working.side_process import in_side_process


def note_running(device: Device, status: Status, now: float) -> None:
    """Only this sets what a device runs. The caller holds the patient's lock."""
    is_known = status.profile_version or status.running_setting in SETTINGS
    device.runs_own_profile = status.runs_own_profile or not is_known
    device.running_version, device.running_setting, device.reported_at = 0, "", now
    device.content_id = printable(status.content_id)
    device.software_version = printable(status.software_version, 40)
    has_shadows = status.HasField("shadow")
    device.shadow_status = status.shadow.SerializeToString() if has_shadows else None
    if not device.runs_own_profile:  # a file's version and description prove nothing
        device.running_version = status.profile_version
        if status.running_setting in SETTINGS:
            device.running_setting = status.running_setting
    if not device.running_version:  # so it goes by its file
        note_own_content(device, device.content_id if device.runs_own_profile else "")
    if status.setting in SETTINGS:
        if status.setting != (device.setting or "balanced"):
            device.patient.note_change(now)
        device.setting = status.setting
    if status.profile_sequence == device.patient.sequence:
        # It has taken the push, and may find only later that its headset does not fit.
        unfit = (f.cause for f in status.faults if f.kind == Fault.KIND_PROFILE_REFUSED)
        note_refusal(device, next(unfit, ""))


def note_refusal(device: Device, refusal: str) -> None:
    """Of the patient's latest push. It is empty if there is none."""
    device.refusal = printable(refusal, 1000)
    device.refused_sequence = device.patient.sequence if refusal else 0


def refusal_of(device: Device) -> str:
    """Not one of an earlier push."""
    return device.refusal if device.refused_sequence == device.patient.sequence else ""


def has_dropped_shadow(patient: Patient) -> bool:
    """Whether any of their devices has refused the present shadow, or given it up."""
    said = (ShadowStatus.FromString(d.shadow_status or b"") for d in patient.devices_in_service)
    return any(each.refusal and each.sequence == patient.shadow_sequence for each in said)


def note_own_content(device: Device, identity: str) -> None:
    """The content id of the profile that its file names, if it names one and says which."""
    if device.own_content_id != identity:
        device.own_content_id, device.own_description, device.own_profile = identity, "", None


def note_own_profile(device: Device, profile: Profile) -> None:
    """It has been checked. One that the device no longer runs is passed over."""
    if content_id(profile) == device.own_content_id:
        profile.version = 0
        device.own_profile = profile.SerializeToString()
        device.own_description = printable(profile.description, 200) or "no description"


def load(session: Session, patient: Patient, version: int) -> Profile:
    """Version 0 is what the device's file gives, and the built-in profile if that is not known."""
    if version:
        return profile_store.load(session, profile_store.find(session, patient, version))
    return file_profile(_latest(patient))


def file_profile(device: Device | None) -> Profile:
    if device and device.own_profile:
        return Profile.FromString(device.own_profile)
    return default_profile(file_setting(device))


def file_setting(device: Device | None) -> str:
    return (device.setting if device else "") or "balanced"


@cache
def built_in_content_id(setting: str) -> str:
    return content_id(default_profile(setting))


def runs_own_profile(patient: Patient) -> bool:
    """Whether a new profile would replace one that somebody has put on a device."""
    devices = patient.devices_in_service
    return not patient.active_version and any(device.runs_own_profile for device in devices)


def is_unknown(patient: Patient) -> bool:
    """Whether a new profile would replace one that it cannot be compared with."""
    own = [device for device in patient.devices_in_service if device.runs_own_profile]
    is_compared = own == [_latest(patient)] and own[0].own_description
    return runs_own_profile(patient) and not is_compared


def lacks_plugin(session: Session, patient: Patient) -> bool:
    """Whether this server cannot replay what runs. The built-in profile then stands in for it."""
    profile = load(session, patient, patient.active_version)
    return any(entry.HasField("plugin") for entry in profile.detectors) and not _runs_here(profile)


@in_side_process
def _runs_here(profile: Profile) -> bool:
    return runs_here(profile)


@in_side_process
def check_apart(profile: Profile) -> None:
    """`check_profile` builds its detectors."""
    check_profile(profile)


def _latest(patient: Patient) -> Device | None:
    """One that is still heard may have been stored last some minutes ago."""
    now, devices = time.time(), patient.devices_in_service
    return max(devices, key=lambda device: (device.away_at > now, device.reported_at), default=None)


def own_description(patient: Patient) -> str:
    """Of the detectors that the file of the device which reported last names, if it names any."""
    if (device := _latest(patient)) and (device.runs_own_profile or device.own_description):
        return device.own_description or "detectors of its own"
    return ""


def device_setting(patient: Patient) -> str:
    """That of the device which reported last."""
    return file_setting(_latest(patient))


def patient_setting(patient: Patient) -> str:
    """The one that has been chosen for them, or else their device's."""
    return TuningOptions.FromString(patient.options).setting or device_setting(patient)


def options_for(patient: Patient, stored: bytes) -> TuningOptions:
    """A job's options. Unless they name a setting, it is the patient's."""
    options = TuningOptions.FromString(stored)
    options.setting = options.setting or patient_setting(patient)
    return options
