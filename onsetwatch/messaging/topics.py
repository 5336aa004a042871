"""The MQTT topics, and what makes a payload on each of them valid."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from google.protobuf.message import DecodeError, Message

from onsetwatch.errors import OnsetwatchError
from onsetwatch.limits import MAX_PAYLOAD_BYTES, MAX_PROFILE_BYTES, SPECTRUM_BINS, check_signal
from onsetwatch.v1 import device_pb2 as pb
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.upgrade_pb2 import ReleaseRequest, UpgradeStatus

M = TypeVar("M", bound=Message)
ROOT = "onsetwatch/v1/devices"
SIMULATED_SOURCE = "a simulated patient"
MAX_CLIP_BYTES = 2**27
_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
MAX_SECONDS = 1e9
_MAX_VERSION = 2**31 - 1
MAX_REFUSAL_CHARACTERS = 400
MAX_FINDINGS = 1000
MAX_PHONES = 20
_MAX_UPGRADE_STATUS_BYTES = 8000


def is_id(text: str) -> bool:
    """Ids become parts of topics and file names, so they are kept plain."""
    return bool(_ID.fullmatch(text))


def check_id(what: str, text: str) -> str:
    """Gives it back, if it is one."""
    if not is_id(text):
        raise OnsetwatchError(
            f"the {what} {text[:70]!r} must be 1 to 64 letters, digits, '-' or '_', "
            "and start with a letter or digit"
        )
    return text


def _check_seconds(message: Message, *names: str) -> None:
    for name in names:
        if not 0 <= (value := getattr(message, name)) <= MAX_SECONDS:
            raise OnsetwatchError(f"{name} is {value}")


def _check_event(event: pb.Event) -> None:
    check_id("message id", event.message_id)
    check_id("event id", event.event_id)
    check_id("enrolment id", event.enrolment_id or "none")
    _check_seconds(event, "age_seconds", "start_seconds", "elapsed_seconds", "earlier_seconds")
    _check_seconds(event, "uptime_seconds", "quiet_seconds")
    if (count := max(len(event.rung_phone_ids), len(event.emergency_phone_ids))) > MAX_PHONES:
        raise OnsetwatchError(f"{count} phones; the limit is {MAX_PHONES}")
    if event.kind == pb.Event.KIND_UNSPECIFIED:
        raise OnsetwatchError("the event has no kind")


def _check_status(status: pb.Status) -> None:
    if status.state == pb.Status.STATE_UNSPECIFIED:
        raise OnsetwatchError("the status has no state")
    for text in (status.message_id, status.sounding_event_id, status.event_id):
        check_id("id", text or "none")
    _check_seconds(status, "heartbeat_seconds", "stream_seconds", "monitored_seconds")
    _check_seconds(status, "event_seconds", "uptime_seconds")
    _check_seconds(status, "headset_battery_seconds")
    if not 0 <= status.headset_battery_percent <= 100:
        raise OnsetwatchError("the headset's battery level is out of range")
    if not math.isfinite(status.battery_percent) or status.profile_sequence >= 2**62:
        raise OnsetwatchError("the battery level or profile sequence is out of range")
    check_id("content id", status.content_id or "none")
    check_id("briefing id", status.briefing_id or "none")
    if status.shadow.sequence >= 2**62 or status.shadow.version > _MAX_VERSION:
        raise OnsetwatchError("the shadow's sequence or version is out of range")
    if len(status.shadow.refusal) > MAX_REFUSAL_CHARACTERS:
        raise OnsetwatchError(f"the shadow's refusal is over {MAX_REFUSAL_CHARACTERS} characters")


def _check_piece(piece: pb.ClipPiece) -> None:
    clip = piece.clip
    check_id("message id", piece.message_id)
    check_id("enrolment id", piece.enrolment_id or "none")
    check_id("clip id", clip.clip_id)
    check_id("event id", clip.event_id or "none")
    if clip.unavailable:
        return
    check_id("stream id", clip.stream_id)
    check_signal(len(clip.channels), clip.sampling_frequency)
    _check_seconds(clip, "event_offset_seconds", "event_seconds", "start_seconds")
    count, rest = divmod(len(piece.samples), 4 * len(clip.channels))
    if rest or not count or piece.first_sample + count > clip.sample_count:
        raise OnsetwatchError("the samples do not fit the clip")
    if 4 * len(clip.channels) * clip.sample_count > MAX_CLIP_BYTES:
        raise OnsetwatchError(f"the clip is larger than the limit of {MAX_CLIP_BYTES} bytes")


def _check_summary(summary: pb.Summary) -> None:
    check_id("message id", summary.message_id)
    check_id("enrolment id", summary.enrolment_id or "none")
    _check_seconds(summary, "age_seconds")
    steps = len(summary.watches)
    if not (1 <= summary.step_seconds <= 60 and 0 < steps * summary.step_seconds <= 3600):
        raise OnsetwatchError("a summary must be up to an hour long, in steps of 1 to 60 s")
    if (len(summary.scores), len(summary.spectra)) != (steps, steps * SPECTRUM_BINS):
        raise OnsetwatchError("the scores and spectra do not fit the steps")


def _check_shadow_report(report: pb.ShadowReport) -> None:
    check_id("message id", report.message_id)
    check_id("enrolment id", report.enrolment_id or "none")
    check_id("stream id", report.stream_id)
    _check_seconds(report, "age_seconds", "start_seconds", "end_seconds", "watched_seconds")
    if not 0 < report.version <= _MAX_VERSION:
        raise OnsetwatchError(f"version is {report.version}")
    if report.watched_seconds > report.end_seconds - report.start_seconds + 1e-3:
        raise OnsetwatchError("more was watched than lies between the start and the end")
    if len(report.findings) > MAX_FINDINGS:
        raise OnsetwatchError(f"{len(report.findings)} findings; the limit is {MAX_FINDINGS}")
    for finding in report.findings:
        check_id("event id", finding.event_id)
        _check_seconds(finding, "live_seconds", "shadow_seconds")
        if not (finding.HasField("live_seconds") or finding.HasField("shadow_seconds")):
            raise OnsetwatchError("a finding has no alarm")


def _check_own_profile(profile: Profile) -> None:
    """Whoever would run it must still call `check_profile`."""
    if (size := profile.ByteSize()) > MAX_PROFILE_BYTES:
        raise OnsetwatchError(f"it takes {size} bytes; the limit is {MAX_PROFILE_BYTES}")
    if not profile.detectors:
        raise OnsetwatchError("the profile has no detector")


def _check_ack(ack: pb.ProfileAck) -> None:
    if not 0 < ack.sequence < 2**62:
        raise OnsetwatchError(f"sequence is {ack.sequence}")


def _check_upgrade_status(status: UpgradeStatus) -> None:
    if (size := status.ByteSize()) > _MAX_UPGRADE_STATUS_BYTES:
        raise OnsetwatchError(f"it takes {size} bytes; the limit is {_MAX_UPGRADE_STATUS_BYTES}")
    if status.sequence >= 2**62:
        raise OnsetwatchError(f"sequence is {status.sequence}")


def _check_command(command: pb.Command) -> None:
    if command.HasField("clip_request"):
        check_id("request id", command.clip_request.request_id)
        _check_seconds(command.clip_request, "seconds_ago", "before_seconds", "after_seconds")


@dataclass(frozen=True)
class Route(Generic[M]):
    suffix: str
    message: type[M]
    check: Callable[[M], None] | None = None
    retained: bool = False

    def topic(self, device_id: str) -> str:
        return f"{ROOT}/{device_id}/{self.suffix}"

    def parse(self, payload: bytes) -> M:
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise OnsetwatchError(f"{len(payload)} bytes; the limit is {MAX_PAYLOAD_BYTES}")
        try:
            message = self.message.FromString(payload)
        except DecodeError:
            raise OnsetwatchError(f"it is not a protobuf {self.message.__name__}") from None
        if self.check:
            self.check(message)
        return message


EVENT = Route("up/event", pb.Event, _check_event)
STATUS = Route("up/status", pb.Status, _check_status)
CLIP = Route("up/clip", pb.ClipPiece, _check_piece)
SUMMARY = Route("up/summary", pb.Summary, _check_summary)
PROFILE_ACK = Route("up/profile-ack", pb.ProfileAck, _check_ack)
SHADOW_REPORT = Route("up/shadow", pb.ShadowReport, _check_shadow_report)
PUSH_REQUEST = Route("up/push-request", pb.PushRequest)
OWN_PROFILE = Route("up/profile", Profile, _check_own_profile)
UPGRADE_STATUS = Route("up/upgrade", UpgradeStatus, _check_upgrade_status)
RELEASE_REQUEST = Route("up/release-request", ReleaseRequest)
# The alert service's message to itself. It sends it under its own user name, as a device would.
PROBE = Route("up/probe", pb.Receipt)
PROBE_SENDER = "service.alert"
RECEIPT = Route("down/receipt", pb.Receipt)
PROFILE = Route("down/profile", pb.ProfilePush, retained=True)
SHADOW = Route("down/shadow", pb.ProfilePush, retained=True)
COMMAND = Route("down/command", pb.Command, _check_command)
BRIEFING = Route("down/briefing", pb.SignedBriefing)
