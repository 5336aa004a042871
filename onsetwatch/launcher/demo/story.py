"""Follows the loop as it happens, tells it, and plays the caregiver."""

import math
import queue
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from onsetwatch.errors import OnsetwatchError
from onsetwatch.interval import Interval
from onsetwatch.launcher.api_client import ApiClient
from onsetwatch.launcher.demo.truth import Truth
from onsetwatch.runtime.tuning_client import TuningClient
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Event, ProfileAck, Status

PATIENT = "demo"
News = queue.SimpleQueue[Event | Status | ProfileAck | dict[str, Any]]
_DELIVERY_SECONDS = 20
_OPEN_JOBS = (pb.Job.STATE_QUEUED, pb.Job.STATE_RUNNING)


@dataclass
class _Case:
    event: Event
    seizure: Interval | None = None
    alarmed_at: float | None = None
    ended_at: float | None = None
    judged: bool = False
    is_part: bool = False
    """Of another's seizure, which has the verdict."""


class Story:
    """`news` takes what the broker and the phone get; `step` acts on it."""

    def __init__(
        self, news: News, api: ApiClient, tuning: TuningClient, truth: Truth, channels: int
    ) -> None:
        self._api = api
        self._tuning = tuning
        self._truth = truth
        self._channels = channels
        self._began = time.monotonic()
        self._news = news
        self.patience_seconds = 0.0
        """How long a person has to answer before the demo does."""
        self._cases: dict[str, _Case] = {}
        self._said: set[object] = set()
        self._notified: set[str] = set()
        self._finished = False
        self._last_job = ""
        self._running = 0
        self._delivered = False
        self._delivery_error = ""

    def say(self, topic: str, text: str, *, once: object = None) -> None:
        if once is None or (topic, once) not in self._said:
            self._said.add((topic, once))
            print(f"{time.monotonic() - self._began:5.0f} s  {topic:16} {text}", flush=True)

    def step(self) -> bool:
        """True once the loop has closed. Raises if it is clear that it will not."""
        self._take_news()
        self._answer()
        patient = self._follow_tuning()
        if self._truth.seizures is not None:
            return self._finish_recordings(patient)
        cases = self._cases.values()
        tuned = [c for c in cases if c.seizure and c.alarmed_at and c.event.profile_version]
        return bool(tuned) and tuned[0].event.event_id in self._notified and self._check_delivered()

    def _take_news(self) -> None:
        while not self._news.empty():
            self._take(self._news.get())

    def _take(self, item: Event | Status | ProfileAck | dict[str, Any]) -> None:
        match item:
            case Event():
                self._on_event(item)
            case Status():
                self._finished = item.state == Status.STATE_FINISHED
                if self._truth.seizures and item.source:
                    self.say("playing", Path(item.source).name, once=item.source)
            case ProfileAck(refusal=""):
                self._follow_tuning()  # to tell of the push before its answer
                self._running = item.version
                self.say(
                    "acknowledgement",
                    f"the device is running profile {item.version}",
                    once=item.sequence,
                )
            case ProfileAck():
                self.say("refusal", item.refusal, once=item.sequence)
            case dict():
                self._notified.add(item.get("event_id", ""))
                self.say("notification", f"the caregiver's phone shows: {item.get('title')}")

    def _on_event(self, event: Event) -> None:
        case = self._cases.setdefault(event.event_id, _Case(event))
        at = event.start_seconds + event.elapsed_seconds
        if event.kind == Event.KIND_END:
            case.ended_at = time.monotonic()
        if event.kind == Event.KIND_WARNING:
            case.seizure = case.seizure or self._truth.seizure_at(event.source, at)
            self.say("warning", f"at {at:.0f} s of EEG, awaiting confirmation", once=event.event_id)
        if event.kind == Event.KIND_ALARM and not case.alarmed_at:
            case.alarmed_at, case.seizure = (
                time.monotonic(),
                self._truth.seizure_at(event.source, at),
            )
            under = (
                f"profile {event.profile_version}"
                if event.profile_version
                else "the built-in profile"
            )
            when = (
                f"{at - case.seizure.start:.1f} s after the onset"
                if case.seizure
                else f"at {at:.0f} s of EEG"
            )
            self.say("seizure" if case.seizure else "alarm", f"alarm {when}, under {under}")

    def _answer(self) -> None:
        waiting = {name: case for name, case in self._cases.items() if not case.judged}
        alerts = self._api.call("GET", "/alerts?kind=seizure&limit=1000") if self._cases else []
        listed = {alert["event_id"] for alert in alerts}
        for name, each in self._cases.items():
            is_stored = time.monotonic() - (each.ended_at or math.inf) > _DELIVERY_SECONDS
            each.is_part = is_stored and name not in listed
        for alert in alerts:
            case = waiting.get(alert["event_id"])
            if not case or not (case.alarmed_at or case.ended_at):
                continue
            if case.alarmed_at and not self._is_time_to_answer(
                alert, time.monotonic() - case.alarmed_at
            ):
                continue
            if not alert["verdict"]:
                verdict: dict[str, Any] = {"verdict": "seizure" if case.seizure else "false-alarm"}
                if case.seizure:
                    verdict["onset_offset_seconds"] = max(
                        -600, case.seizure.start - case.event.start_seconds
                    )
                    verdict["duration_seconds"] = min(max(1, case.seizure.duration), 7200)
                alert = self._api.call("POST", f"/alerts/{alert['id']}/verdict", **verdict)
                alert["verdict_by"] = (
                    "the labels" if self._truth.seizures else "the demo, as the caregiver"
                )
            case.judged = True
            self._take_news()  # the notification that was waited for
            self.say(
                "verdict", f'"{alert["verdict"].replace("-", " ")}", from {alert["verdict_by"]}'
            )

    def _is_time_to_answer(self, alert: dict[str, Any], waited: float) -> bool:
        attempts = self._api.call("GET", f"/alerts/{alert['id']}")["attempts"]
        alarms = [attempt for attempt in attempts if attempt["purpose"] in ("alarm", "emergency")]
        self._delivery_error = next(
            (a["error"] for a in alarms if a["error"]), self._delivery_error
        )
        delivered = sum(not attempt["error"] for attempt in alarms) >= self._channels
        self._delivered |= delivered
        if alert["verdict"]:
            return True
        # Someone who has said "I'm on it" gets time to look at the EEG.
        patience = self.patience_seconds * (1 if alert["unanswered"] else 4)
        return waited >= patience and (delivered or waited > _DELIVERY_SECONDS)

    def _check_delivered(self) -> bool:
        if not self._delivered:
            cause = self._delivery_error or "no alarm was raised"
            raise OnsetwatchError(
                f"the loop did not close, as no alarm reached every channel: {cause}"
            )
        return True

    def _ask(self, method: str) -> Any:
        return self._tuning.call(method, getattr(pb, f"{method}Request")(patient_id=PATIENT))

    def _follow_tuning(self) -> pb.Patient:
        for job in reversed(self._ask("ListJobs").jobs):
            if job.state != pb.Job.STATE_QUEUED:
                self.say(
                    "tuning",
                    "learning from the EEG and the verdicts so far, over gRPC",
                    once=job.job_id,
                )
            if job.state == pb.Job.STATE_FAILED:
                self.say("tuning failed", job.detail, once=job.job_id)
            elif job.state == pb.Job.STATE_SUCCEEDED and not job.version:
                self.say("tuned", job.detail, once=job.job_id)
        for record in reversed(self._ask("ListProfiles").profiles):
            self.say(
                "tuned", f"profile {record.version}: {record.description}", once=record.version
            )
            if record.state == pb.ProfileRecord.STATE_BLOCKED:
                self.say("held back", "it would lose a confirmed seizure", once=record.version)
            elif record.state == pb.ProfileRecord.STATE_NO_BETTER:
                self.say("held back", "it is no better than what runs now", once=record.version)
            elif record.state in (pb.ProfileRecord.STATE_ACTIVE, pb.ProfileRecord.STATE_RETIRED):
                self.say(
                    "push",
                    f"profile {record.version} loses no seizure, and is sent",
                    once=record.version,
                )
        return self._ask("GetPatient").patient

    def _finish_recordings(self, patient: pb.Patient) -> bool:
        """When all is played and judged, tune once more on all of it."""
        whole = [case for case in self._cases.values() if not case.is_part]
        if not self._finished or not all(case.judged and case.ended_at for case in whole):
            return False
        if not self._last_job:
            if patient.seizures + patient.false_alarms < len(whole):
                return False
            self._check_delivered()
            self._sum_up()
            settings = pb.PatientSettings(tune_automatically=False)
            self._tuning.call(
                "UpdatePatient", pb.UpdatePatientRequest(patient_id=PATIENT, settings=settings)
            )
            for job in self._ask("ListJobs").jobs:
                if job.state in _OPEN_JOBS:
                    with suppress(grpc.RpcError):  # it has just ended
                        self._tuning.call("CancelJob", pb.CancelJobRequest(job_id=job.job_id))
            self._last_job = self._ask("StartJob").job.job_id
        job = self._tuning.call("GetJob", pb.GetJobRequest(job_id=self._last_job)).job
        if job.state in _OPEN_JOBS:
            return False
        patient = self._follow_tuning()
        failure = job.detail if job.state == pb.Job.STATE_FAILED else ""
        if cause := "".join(device.refusal for device in patient.devices) or failure:
            raise OnsetwatchError(f"the loop did not close: {cause}")
        return self._running == patient.active_version

    def _sum_up(self) -> None:
        alarms = [case for case in self._cases.values() if case.alarmed_at]
        found = {(case.event.source, case.seizure) for case in alarms if case.seizure}
        labelled = sum(map(len, (self._truth.seizures or {}).values()))
        false = sum(not case.seizure for case in alarms)
        self.say("played", f"alarms for {len(found)} of {labelled} seizures, and {false} false")
