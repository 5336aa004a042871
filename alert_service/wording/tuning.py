"""What tuning has to tell a family, in their words: a profile is "a tuning" here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import grpc
from google.protobuf.timestamp_pb2 import Timestamp
from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.language import formats
from alert_service.language.speech import N_, _, translated
from alert_service.language.stored import Phrases
from alert_service.model.alerts import Alert
from alert_service.model.patients import Person, Role
from alert_service.storage.queries import find_alert
from alert_service.wording import fleet, names
from alert_service.wording.profiles import description
from onsetwatch.runtime.tuning_client import CAUSE_KEY, TuningClient, explain
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Cause
from onsetwatch.v1.report_pb2 import Doubt

_WAIT_SECONDS = 1  # no page waits longer for a tuning service that is down
_MOST_NAMED = 3
TUNING_CAUSES = {
    # What a tuning consists of
    "built-in": N_("built in, {setting}"),
    "made-sooner": N_("made sooner"),
    "made-quieter": N_("made quieter"),
    "made-sooner-and-quieter": N_("made sooner and quieter"),
    "or-method": N_("or {method} on {channels}"),
    "method-alone": N_("{method} on {channels}"),
    # Cautions
    "no-seizure-confirmed": N_("No seizure is confirmed, so nothing shows that it would find one."),
    "fitted-on-these": N_(
        "It has learnt from these seizures, so expect a little less on new ones."
    ),
    "none-held-out": N_("It could be tried only on the seizures that it has learnt from."),
    "few-seizures": N_("{count} seizures are too few to tell the methods apart."),
    "picked-by-scores": N_("It was picked by these same results, so they are on the kind side."),
    "no-safety-nets": N_("It is one method alone, without the built-in safety nets."),
    "best-missed": N_("Even the best tuning missed {missed} of {count} seizures."),
    "over-budget": N_(
        "It would have raised about {count} false alarm(s) in {hours} h, which is more "
        "than {budget} a day."
    ),
    "few-hours": N_(
        "It takes {needed} h of EEG to tell whether false alarms stay within {budget} a "
        "day, and there are {hours} h."
    ),
    "never-enough-hours": N_("{hours} h of EEG cannot show that there will be no false alarm."),
    "other-channels": N_("{count} recording(s) with other channels were not learnt from."),
    "headset-changed": N_(
        "The present headset lacks the chosen channels, so all of its own are used."
    ),
    "unjudged-alarms": N_("{count} alarm(s) have not been judged, and are not counted as false."),
    "not-compared": N_(
        "A device runs detectors of its own. This was compared with the built-in ones, "
        "so it may miss a seizure that those on the device find."
    ),
    "replaces-push": N_("It replaces what a person has pushed, and keeps none of their values."),
    # Worse in use
    "missed-in-use": N_("It has missed {count} seizure(s) that would have been found before."),
    "noisier-in-use": N_(
        "It has raised {count} false alarms in {hours} h. Before it, there were "
        "{count_before} in {hours_before} h."
    ),
    # A job, as it runs and ends
    "starting": N_("starting"),
    "surveying": N_("reading the EEG"),
    "choosing": N_("choosing channels"),
    "fitting": N_("learning"),
    "replaying": N_("trying it on the stored EEG"),
    "scoring": N_("trying it on EEG that it has not seen"),
    "reporting": N_("writing the report"),
    "restarting": N_("waiting to start again"),
    "offered": N_("a better tuning was found"),
    "nothing-better": N_("nothing better was found: keep what runs now"),
    "cancelled": N_("cancelled"),
    "sensitivity-changed": N_("the sensitivity was changed"),
    "cut-off": N_("it was cut off {count} times"),
    "too-short": N_("the EEG is too short to learn from"),
    "no-shared-channel": N_("the recordings have no channel in common: {detail}"),
    "nothing-fitted": N_("nothing could be learnt: {detail}"),
    "nothing-found": N_("nothing that was learnt finds any of the seizures; check their times"),
    "crashed": N_("Onsetwatch has made an error, which the tuning service's log describes"),
    "failed": "{detail}",
    # Refusals
    "no-eeg": N_("there is no EEG to learn from yet"),
    "no-seizure": N_("there is no confirmed seizure with EEG; these methods need at least one"),
    "job-ended": N_("that tuning has already ended"),
    "loses-seizures": N_(
        "tuning {version} loses {count} confirmed seizure(s); it needs an override"
    ),
    "was-rejected": N_("tuning {version} was rejected; it needs an override"),
    "never-ran": N_("tuning {version} has never run; approve it instead"),
    "has-run": N_("tuning {version} has run, so it cannot be rejected; roll it back"),
    "called-off": N_("the approval of tuning {version} was called off, or its check failed"),
    "not-tuned": N_("it is not tuned, so there is nothing to roll back"),
    "eeg-not-here": N_("the EEG has not arrived, or is no longer kept"),
    "eeg-gone": N_("the EEG of that time is no longer kept, or there was none"),
    "eeg-on-device": N_("the EEG of that time is on the device, which is not connected"),
    "no-recording": N_("that EEG has been deleted, or is no longer kept"),
    "no-profile": N_("{patient} has no tuning {version}"),
    "no-shadow": N_("{patient} has no shadow"),
    # What has changed since the caller looked
    "stale-setting": N_("the sensitivity has been set to {now} since you looked"),
    "stale-active": N_("what runs has been changed since you looked"),
    "stale-rollback": N_("what it would go back to has changed since you looked"),
    "stale-shadow": N_("the shadow has been started, stopped or replaced since you looked"),
    "stale-losses": N_("it has now missed {now} confirmed seizure(s), which is more than you saw"),
    "stale-state": N_(
        "that tuning has been decided on, checked again or replaced since you looked"
    ),
    "stale-settings": N_("how to tune has been changed since you looked"),
    "stale-budget": N_(
        "the false alarms to put up with have been set to {now} a day since you looked"
    ),
    "stale-recording": N_("that EEG has been left out or taken in again since you looked"),
    "stale-verdict": N_("the verdict on that EEG has been changed since you looked"),
    "stale-turn": N_("the rollout has been started, halted or continued since you looked"),
    # A push, as it is planned
    "no-device": N_("No device is enrolled for them. One that is will get it."),
    "not-heard-yet": N_(
        "Their device has never been heard, so it is taken to run the built-in detectors."
    ),
    "replaces-shadow": N_("It ends their shadow, tuning {version}."),
    "replaces-own-profile": N_("It replaces the detectors that their device's file names."),
    "replaces-tuning": N_("It replaces tuning {version}, which has learnt from their EEG."),
    "approval-turns-manual": N_(
        "Tunings will no longer be used without asking, so that none replaces it."
    ),
    "without-safety-nets": N_("It lacks the built-in safety nets."),
    "also-replaces": N_("Another of their devices runs {description}. The worse replay is shown."),
    "does-not-fit": N_(
        "It does not fit some of their EEG, whose seizures count as lost, and their "
        "device may refuse it: {detail}"
    ),
    "lost-as-shadow": N_(
        "As their shadow, it missed {count} confirmed seizure(s) that raised an alarm."
    ),
    "replay-failed": N_("Their EEG could not be replayed; the tuning service's log says why."),
    "loses-newer-seizure": N_("It loses a seizure that was confirmed after it was planned."),
    "changed-meanwhile": N_("What they run was changed after it was planned."),
    # Why a rollout has halted
    "devices-refuse": N_("{count} of the {answered} device(s) that have answered refused it"),
    "alarms-jumped": N_("it has raised {count} alarms, where {expected} would have been usual"),
    "first-are-gone": N_(
        "none of the first patients has it any longer; to continue sends it to all"
    ),
    "restored": N_("the server was restored, and may have forgotten a halt or an undo"),
    "halted-by": N_("{name} halted it"),
    # Why a device does not run what it should
    "device-refused": N_("it refused: {detail}"),
    "device-never-heard": N_("it has never been heard"),
    "device-runs-unknown": N_(
        "it runs detectors that this server does not have, as after a restore"
    ),
    "device-away": N_("it is away, and gets it when it returns"),
    "device-not-yet": N_("it has not taken it yet; a device waits for an event to end"),
    "no-shadows": N_("its software is too old to run a shadow"),
    # Refusals of a push or a shadow
    "own-profile-unknown": N_(
        "the device of {patient} runs detectors that this server does not have; start "
        "from a method or a file"
    ),
    "devices-differ": N_(
        "the devices of {patient} do not run the same; give a setting, a method or a "
        "file to start from"
    ),
    "bad-for-patient": N_("for {patient}: {detail}"),
    "no-devices": N_("no patient has a device"),
    "still-checking": N_("the stored EEG is still being replayed"),
    "not-started": N_("the rollout has not been started"),
    "was-undone": N_("the rollout has been undone"),
    "plan-outdated": N_("what {patient} runs has changed since this was planned; plan it again"),
    "plan-loses-seizures": N_(
        "it loses confirmed seizures of {count} patient(s), the first being {patient}; "
        "that must be allowed explicitly"
    ),
    "halted-meanwhile": N_("it has halted since you looked: {detail}"),
    "is-live": N_("tuning {version} is in use, so it cannot be its own shadow"),
    "dropped-as-shadow": N_(
        "a device could not run tuning {version} as a shadow; it needs an override"
    ),
    "missed-as-shadow": N_(
        "as a shadow, tuning {version} missed a confirmed seizure that raised an alarm; "
        "it needs an override"
    ),
}
_IN_ENGLISH: dict[str, Callable[[str], str]] = {
    "setting": names.setting,
    "now": names.setting,
    "description": description,
    "name": names.actor,
}
_HALTS = "devices-refuse", "alarms-jumped", "first-are-gone", "restored", "halted-by"
halt_reason = Phrases((TUNING_CAUSES[code] for code in _HALTS), inner={"name": names.actor})
_DOUBTS = {
    Doubt.KIND_NOTHING_SHOWS: N_("The EEG shows no seizure at the time given, or near it."),
    Doubt.KIND_LIKE_A_FALSE_ALARM: N_("This seizure's EEG looks like that of the false alarms."),
    Doubt.KIND_LIKE_A_SEIZURE: N_("This false alarm's EEG looks like that of a seizure."),
    Doubt.KIND_NOT_JUDGED: N_("Nobody has judged this, and its EEG looks like that of a seizure."),
}


def worded(causes: Sequence[Cause], as_given: str) -> str:
    """`as_given` is shown if they are missing or unknown, as for what an older release stored."""
    if not causes or any(cause.code not in TUNING_CAUSES for cause in causes):
        return as_given
    return ", ".join(map(_clause, causes))


def _clause(cause: Cause) -> str:
    values = dict(cause.values)
    for name in values.keys() & _IN_ENGLISH:
        values[name] = _IN_ENGLISH[name](values[name])
    if cause.code == "halted-meanwhile":
        values["detail"] = halt_reason(values["detail"])
    elif cause.code == "device-refused":
        values["detail"] = fleet.refusal(values["detail"])
    return _(TUNING_CAUSES[cause.code], **values)


def refusal(error: grpc.RpcError, label_of: Callable[[str], str] = str) -> str:
    """Why a call to the tuning service failed. That knows a patient only by their id."""
    metadata: Any = error.trailing_metadata() or ()
    causes = [Cause.FromString(value) for key, value in metadata if key == CAUSE_KEY]
    for cause in causes:
        if "patient" in cause.values:
            cause.values["patient"] = label_of(cause.values["patient"])
    if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
        return _("the tuning service is not answering")
    return worded(causes, explain(error))


def rollback_question(patient: pb.Patient) -> str:
    """All that going back would change."""
    back = patient.rollback
    before, after = names.setting(back.setting_before), names.setting(back.setting_after)
    what = worded(back.description_causes, description(back.description))
    if back.version:
        runs = _("Tuning {version} ({what}) will run.", version=back.version, what=what)
    elif after:
        runs = _("The built-in detectors will run, untuned.")
    else:
        runs = _("The detectors that the device's file names will run.")
    if not after:
        sensitivity = before and _(
            "The sensitivity, {before}, will no longer apply.", before=before
        )
    elif before == after:
        sensitivity = _("The sensitivity stays {after}.", after=after)
    elif before:
        sensitivity = _(
            "The sensitivity goes from {before} back to {after}.", before=before, after=after
        )
    else:
        sensitivity = _("The sensitivity will be {after}.", after=after)
    is_automatic = patient.settings.approve_automatically
    asking = _("Tunings will no longer be used without asking.") if is_automatic else ""
    return " ".join(filter(None, [runs, sensitivity, asking, _("Roll back?")]))


def approvers(session: Session) -> str:
    """Those who may approve a tuning: by name, unless they are many."""
    query = select(Person.name).where(Person.role != Role.CAREGIVER).order_by(Person.name)
    staff = session.scalars(query.distinct().limit(_MOST_NAMED + 1)).all()
    if 0 < len(staff) <= _MOST_NAMED:
        return formats.listed(staff, "or")
    return _("a clinician or an administrator")


def _reason(doubt: Doubt) -> str:
    if doubt.kind != Doubt.KIND_OTHER_TIME:
        return translated(_DOUBTS.get(doubt.kind, doubt.reason))
    if (later := round(doubt.found.start_seconds - doubt.label.start_seconds)) > 0:
        return _(
            "The EEG shows this seizure beginning {count} s later than the time given.", count=later
        )
    return _(
        "The EEG shows this seizure beginning {count} s earlier than the time given.", count=-later
    )


@dataclass(frozen=True)
class Note:
    reason: str
    needs_a_look: bool
    alert: Alert | None
    recording: str
    at_seconds: float


@dataclass(frozen=True)
class TuningNotes:
    doubts: list[Note] = field(default_factory=list)
    worse_in_use: str = ""
    setting: str = ""
    """The sensitivity that has been chosen on the server, if any."""
    devices: Sequence[pb.DeviceProfile] = ()
    active_version: int | None = None


def tuning_notes(client: TuningClient, session: Session, patient_id: str) -> TuningNotes:
    """Empty while the tuning service is down."""
    try:
        request = pb.GetPatientRequest(patient_id=patient_id, without_totals=True)
        patient = client.call("GetPatient", request, timeout=_WAIT_SECONDS).patient
    except grpc.RpcError:
        return TuningNotes()
    event_ids = [doubt.event_id for doubt in patient.doubts if doubt.event_id]
    query = select(Alert).where(Alert.patient_id == patient_id, Alert.event_id.in_(event_ids))
    alerts = {alert.event_id: find_alert(session, alert.id) for alert in session.scalars(query)}
    doubts = [
        Note(
            _reason(doubt),
            doubt.kind != Doubt.KIND_OTHER_TIME,
            alerts.get(doubt.event_id),
            doubt.label.recording,
            doubt.label.start_seconds,
        )
        for doubt in patient.doubts
    ]
    worse = worded([patient.worse_in_use_cause], patient.worse_in_use)
    setting = patient.settings.options.setting
    return TuningNotes(doubts, worse, setting, patient.devices, patient.active_version)


def monitored_hours(client: TuningClient, patient_id: str, since: float) -> dict[int, float] | None:
    """The seconds watched, by the hours since 1970; None while the tuning service is down."""
    start = Timestamp(seconds=int(since))
    request = pb.ListMonitoredHoursRequest(patient_id=patient_id, since=start)
    try:
        return dict(client.call("ListMonitoredHours", request, timeout=3 * _WAIT_SECONDS).seconds)
    except grpc.RpcError as error:
        return {} if error.code() == grpc.StatusCode.NOT_FOUND else None
