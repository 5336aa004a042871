"""`onsetwatch tuning`: the gRPC API from the command line."""

import argparse
import getpass
import sys
import time
from pathlib import Path

from onsetwatch.commands.complaints import complain
from onsetwatch.commands.options import add_rate
from onsetwatch.commands.outputs import check_output, is_profile, write_page
from onsetwatch.commands.progress import ProgressBar
from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import check_ending
from onsetwatch.profiles import built_in_setting, write_profile
from onsetwatch.runtime.tuning_client import TuningClient
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.fleet_pb2 import Base, PlanRolloutRequest
from tuning_service.causes import CausedError
from tuning_service.commands import fleet, pushing, rollouts, showing, upgrade
from tuning_service.commands.options import add_setting, add_tuning_options, tuning_options, version
from tuning_service.commands.remote import (
    Actions,
    add_new,
    ask,
    confirm,
    connect,
    follow,
    require_patient,
    upload,
)
from tuning_service.fitting.choosing.options import check_options
from tuning_service.fitting.examples.labelled import load_recordings
from tuning_service.fitting.scoring.scores import in_words
from tuning_service.server.rollouts.approval import why_not_active


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser)
    for group in (pushing, rollouts, fleet, upgrade):
        group.add_actions(actions)
    action = actions.add_about_patient
    action("status", "show the devices, jobs and profiles", _status)
    command = action("upload", "store recordings with the labels beside them", _upload)
    command.add_argument("paths", type=Path, nargs="+", metavar="PATH")
    add_rate(command)
    add_new(command)
    command = action("start", "start a job, and follow it", _start)
    command.add_argument("--detach", action="store_true", help="do not wait")
    add_tuning_options(command)
    add_setting(command)
    actions.add("cancel", "cancel a job", _cancel).add_argument("job", metavar="JOB")
    command = action("report", "save a profile's report", _report)
    command.add_argument("version", type=version, metavar="VERSION")
    command.add_argument("--out", type=Path, required=True, metavar="FILE")
    command.add_argument("--profile", type=Path, metavar="FILE", help="save the profile too")
    command = action("approve", "push a profile to the patient's devices", _approve)
    command.add_argument("version", type=version, metavar="VERSION")
    command.add_argument("--override", action="store_true", help="even if it loses a seizure")
    command.add_argument("--yes", action="store_true", help="do not ask, even at a terminal")
    command = action("reject", "turn down a profile that waits for approval", _reject)
    command.add_argument("version", type=version, metavar="VERSION")
    command = action("rollback", "go back to an earlier profile", _roll_back)
    command.add_argument("--to", type=version, metavar="VERSION", help="0 is the built-in one")
    command = action("set", "change how the patient is tuned", _set)
    for name in ("approve", "tune"):
        command.add_argument(f"--{name}-automatically", action=argparse.BooleanOptionalAction)
    add_new(command)
    add_tuning_options(command)
    command.add_argument("--setting", choices=SETTINGS, help="run at this, and tune from it")
    action("recordings", "list the stored recordings, newest first", _recordings)
    command = action("leave-out", "do not tune on a recording, or replay it", _leave_out)
    command.add_argument("recording", metavar="RECORDING", help="an id from 'recordings'")
    command.add_argument("--undo", action="store_true", help="use it again")
    command = action("delete-recording", "delete one recording's EEG", _delete_recording)
    command.add_argument("recording", metavar="RECORDING", help="an id from 'recordings'")
    command.add_argument("--yes", action="store_true", help="it cannot be undone")
    command = action("delete", "delete the patient's EEG, labels and profiles", _delete)
    command.add_argument("--yes", action="store_true", help="it cannot be undone")


def run(arguments: argparse.Namespace) -> int | None:
    try:
        with connect(arguments) as client:
            return arguments.handler(client, arguments)
    except UnicodeEncodeError as error:
        raise OnsetwatchError(f"{error.object[:70]!r} is not valid UTF-8") from None


def _runs(device: pb.DeviceProfile) -> str:
    if device.runs_own_profile:
        return "runs a profile of its own"
    if device.HasField("running_version"):
        return f"runs profile {device.running_version}"
    return "has not reported"


def _status(client: TuningClient, arguments: argparse.Namespace) -> None:
    patient = ask(client, "GetPatient", patient_id=arguments.patient).patient
    approval = "automatic" if patient.settings.approve_automatically else "manual"
    print(
        f"{patient.seizures} seizure(s) and {patient.false_alarms} false alarm(s) in "
        f"{patient.eeg_seconds / 3600:.2f} h of EEG; approval is {approval}; "
        f"profile {patient.active_version} is active; "
        f"{patient.watched_seconds / 3600:.1f} h were monitored"
    )
    if patient.worse_in_use:
        print(f"The active profile has done worse. {patient.worse_in_use} 'rollback' undoes it.")
    for doubt in patient.doubts:
        print(f"{doubt.label.recording}, at {doubt.label.start_seconds:.0f} s: {doubt.reason}")
    for device in patient.devices:
        refusal = f" and refused: {device.refusal}" if device.refusal else ""
        print(f"device {device.device_id} {_runs(device)}{refusal}")
    for job in ask(client, "ListJobs", patient_id=arguments.patient).jobs[:5]:
        state = showing.plain_state(pb.Job.State.Name(job.state))
        print(f"job {job.job_id} {state} {job.progress:.0%} {job.detail}")
    for record in ask(client, "ListProfiles", patient_id=arguments.patient).profiles:
        state = showing.plain_state(pb.ProfileRecord.State.Name(record.state))
        if record.version == patient.shadow_version:
            state += ", the shadow"
        about = [record.description]
        if record.rollout_id:
            about.append(f"pushed in rollout {record.rollout_id}")
        if record.comparison.HasField("candidate"):
            about.append(f"replayed, {in_words(record.comparison.candidate)}")
        print(f"profile {record.version} {state}: {'; '.join(about)}")
        if record.state in (record.STATE_CANDIDATE, record.STATE_BLOCKED):
            print(f"  {record.summary}")


def _upload(client: TuningClient, arguments: argparse.Namespace) -> None:
    require_patient(client, arguments)
    for labelled in load_recordings(arguments.paths, arguments.rate, complain):
        upload(client, arguments.patient, labelled, arguments.rate)
        print(f"{labelled.name}: stored, with {len(labelled.seizures)} seizure(s)")


def _start(client: TuningClient, arguments: argparse.Namespace) -> None:
    options = tuning_options(arguments)
    given = options if options.ByteSize() else None
    job_id = ask(client, "StartJob", patient_id=arguments.patient, options=given).job.job_id
    print(f"job {job_id}", flush=True)
    if not arguments.detach:
        with ProgressBar() as progress:
            job = follow(client, job_id, progress)
        print(f"profile {job.version}: {job.detail}")


def _cancel(client: TuningClient, arguments: argparse.Namespace) -> None:
    ask(client, "CancelJob", job_id=arguments.job)
    print("cancelled")


def _report(client: TuningClient, arguments: argparse.Namespace) -> None:
    check_ending(arguments.out, ".html", ".htm")
    check_ending(arguments.profile, ".json")
    which = {"patient_id": arguments.patient, "version": arguments.version}
    report = ask(client, "GetReport", **which, include_html=True)
    check_output(arguments.profile, is_profile)
    write_page(arguments.out, report.html)
    if arguments.profile:
        write_profile(report.profile, arguments.profile)
    print(f"Wrote {arguments.out}")


def _approve(client: TuningClient, arguments: argparse.Namespace) -> None:
    which = {"patient_id": arguments.patient, "version": arguments.version}
    record = ask(client, "GetReport", **which).record
    print(record.summary, *record.cautions, sep="\n")
    if sys.stdin.isatty() and not arguments.yes:
        confirm("Push it to the patient's devices?")
    how = {"override": arguments.override, "approved_by": getpass.getuser()}
    record = ask(client, "ApproveProfile", **which, **how).record
    while record.state == record.STATE_APPROVING:  # it is replayed on newer EEG first
        time.sleep(0.5)
        record = ask(client, "GetReport", **which).record
    if record.state != record.STATE_ACTIVE:
        raise CausedError(why_not_active(record))
    print(f"profile {arguments.version} is active; 'status' shows when each device runs it")


def _reject(client: TuningClient, arguments: argparse.Namespace) -> None:
    ask(client, "RejectProfile", patient_id=arguments.patient, version=arguments.version)
    print(f"profile {arguments.version} is rejected")


def _recordings(client: TuningClient, arguments: argparse.Namespace) -> None:
    request = pb.ListRecordingsRequest(patient_id=arguments.patient)
    verdicts = {pb.VERDICT_SEIZURE: "seizure", pb.VERDICT_FALSE_ALARM: "false alarm"}
    while page := client.call("ListRecordings", request).recordings:
        for row in page:
            words = [f"{row.recording_id} {row.name}", f"{row.duration_seconds:.0f} s"]
            words += [verdicts.get(row.verdict, ""), "left out" if row.left_out else ""]
            print(*filter(None, words), sep=", ")
        request.skip += len(page)


def _leave_out(client: TuningClient, arguments: argparse.Namespace) -> None:
    which = {"patient_id": arguments.patient, "recording_id": arguments.recording}
    ask(client, "UpdateRecording", **which, left_out=not arguments.undo)
    print("it is used again" if arguments.undo else "it is left out")


def _delete_recording(client: TuningClient, arguments: argparse.Namespace) -> None:
    if not arguments.yes:
        raise OnsetwatchError("this deletes the recording for good; pass --yes")
    ask(client, "DeleteRecording", patient_id=arguments.patient, recording_id=arguments.recording)
    print("deleted")


def _roll_back(client: TuningClient, arguments: argparse.Namespace) -> None:
    which = {"patient_id": arguments.patient, "version": arguments.to}
    active = ask(client, "RollBack", **which, approved_by=getpass.getuser()).active_version
    print(f"profile {active} is active; approval is manual")


def _set(client: TuningClient, arguments: argparse.Namespace) -> None:
    require_patient(client, arguments)
    options = tuning_options(arguments)
    check_options(options)
    if arguments.setting:
        _push_setting(client, arguments.patient, arguments.setting)
    if options.setting and len(options.ListFields()) == 1:  # their other options stay
        options = ask(client, "GetPatient", patient_id=arguments.patient).patient.settings.options
        options.setting = arguments.setting
    settings = pb.PatientSettings(
        approve_automatically=arguments.approve_automatically,
        tune_automatically=arguments.tune_automatically,
        options=options if options.ListFields() else None,
    )
    ask(client, "UpdatePatient", patient_id=arguments.patient, settings=settings)
    _status(client, arguments)


def _push_setting(client: TuningClient, patient_id: str, setting: str) -> None:
    """What has been tuned from that very setting stays."""
    if active := ask(client, "GetPatient", patient_id=patient_id).patient.active_version:
        report = ask(client, "GetReport", patient_id=patient_id, version=active)
        if built_in_setting(report.profile) == setting:
            return
    pushing.send(client, PlanRolloutRequest(patient_ids=[patient_id], base=Base(setting=setting)))


def _delete(client: TuningClient, arguments: argparse.Namespace) -> None:
    if not arguments.yes:
        raise OnsetwatchError(f"this deletes all of {arguments.patient}'s EEG for good; pass --yes")
    ask(client, "DeletePatient", patient_id=arguments.patient)
    print("deleted")
