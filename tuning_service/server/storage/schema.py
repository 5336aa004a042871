"""The tuning service's tables. Times are seconds since 1970; states are the protobuf enums.

No instance of them leaves its transaction. What is needed later is copied out, as by `plain`.
"""

import re
import time
from pathlib import Path
from typing import Any, ClassVar

from sqlalchemy import BigInteger, Double, ForeignKey, Index, MetaData, Select, func, select
from sqlalchemy.ext.hybrid import hybrid_method
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column, relationship

from onsetwatch.errors import NotFoundError
from onsetwatch.messaging.enrolments import UNNAMED
from onsetwatch.messaging.topics import check_id
from onsetwatch.runtime.database import NAMING, Database
from onsetwatch.v1.report_pb2 import Doubt, TuningResult


class Base(DeclarativeBase):
    metadata = MetaData(naming_convention=NAMING)
    type_annotation_map: ClassVar[dict[Any, Any]] = {float: Double, int: BigInteger}


def _patient(**options: Any) -> Any:
    return mapped_column(ForeignKey("tuning_patients.id", ondelete="CASCADE"), **options)


def _rollout() -> Any:
    return mapped_column(ForeignKey("tuning_rollouts.id", ondelete="CASCADE"), primary_key=True)


class Patient(Base):
    __tablename__ = "tuning_patients"
    id: Mapped[str] = mapped_column(primary_key=True)
    is_real: Mapped[bool] = mapped_column(default=False)
    """Otherwise they stand in for one, and simulated or replayed EEG counts."""
    approve_automatically: Mapped[bool] = mapped_column(default=False)
    tune_automatically: Mapped[bool] = mapped_column(default=True)
    options: Mapped[bytes] = mapped_column(default=b"")
    active_version: Mapped[int] = mapped_column(default=0)
    sequence: Mapped[int] = mapped_column(default=0)
    """Of the latest push; 0 while there has been none."""
    shadow_version: Mapped[int] = mapped_column(default=0)
    shadow_sequence: Mapped[int] = mapped_column(default=0)
    revision: Mapped[int] = mapped_column(default=0)
    """Counts the changes to the labelled EEG."""
    tuned_revision: Mapped[int] = mapped_column(default=0)
    """The revision at which the latest job began."""
    withdrawn_revision: Mapped[int] = mapped_column(default=0)
    """The revision at which a recording was last left out or deleted, or a verdict reversed."""
    changed_at: Mapped[float] = mapped_column(default=0)
    monitored_seconds: Mapped[float] = mapped_column(default=0)
    tuned_monitored_seconds: Mapped[float] = mapped_column(default=0)
    """As many as there were when the latest job was due."""
    doubts: Mapped[bytes | None]
    """A `TuningResult` with nothing but the latest job's doubts."""
    devices: Mapped[list["Device"]] = relationship(
        cascade="all, delete-orphan",
        passive_deletes=True,
        order_by="Device.id",
        back_populates="patient",
    )

    @property
    def devices_in_service(self) -> list["Device"]:
        return [device for device in self.devices if device.is_in_service(time.time())]

    @property
    def doubted(self) -> list[Doubt]:
        return list(TuningResult.FromString(self.doubts or b"").doubts)

    @doubted.setter
    def doubted(self, doubts: list[Doubt]) -> None:
        self.doubts = TuningResult(doubts=doubts).SerializeToString()

    def note_change(self, now: float) -> None:
        self.revision, self.changed_at = self.revision + 1, now

    def note_withdrawal(self, now: float) -> None:
        self.note_change(now)
        self.withdrawn_revision = self.revision


class Device(Base):
    __tablename__ = "tuning_devices"
    id: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[str] = _patient(index=True)
    enrolment_id: Mapped[str] = mapped_column(default=UNNAMED)
    running_version: Mapped[int | None]
    running_setting: Mapped[str] = mapped_column(default="")
    runs_own_profile: Mapped[bool] = mapped_column(default=False)
    refused_sequence: Mapped[int] = mapped_column(default=0)
    refusal: Mapped[str] = mapped_column(default="")
    reported_at: Mapped[float] = mapped_column(default=0)
    stream_id: Mapped[str] = mapped_column(default="")
    monitored_seconds: Mapped[float] = mapped_column(default=0)
    """How much of that stream has been counted."""
    setting: Mapped[str] = mapped_column(default="")
    """That of its file, whatever it runs."""
    summarised_until: Mapped[float] = mapped_column(default=0)
    content_id: Mapped[str] = mapped_column(default="")
    """Of what it says that it runs."""
    own_profile: Mapped[bytes | None] = mapped_column(deferred=True)
    """The one that its file names, as it last sent it."""
    own_content_id: Mapped[str] = mapped_column(default="")
    own_description: Mapped[str] = mapped_column(default="")
    software_version: Mapped[str] = mapped_column(default="")
    away_at: Mapped[float] = mapped_column(default=0)
    """From this time it counts as away, unless it is heard again."""
    has_credential: Mapped[bool] = mapped_column(default=True)
    alarm_count: Mapped[int] = mapped_column(default=0)
    """How many of that stream's alarms have been counted."""
    shadow_status: Mapped[bytes | None]
    """Its `ShadowStatus`. None if its agent cannot run a shadow."""
    patient: Mapped[Patient] = relationship(back_populates="devices")

    @hybrid_method
    def is_in_service(self, now: float) -> Any:
        """A revoked one is never heard again. Another broker may keep its own credentials."""
        return self.has_credential | (self.away_at > now)


class Enrolment(Base):
    """Whose a device is, or was. What it has stored under this goes to nobody else."""

    __tablename__ = "tuning_enrolments"
    device_id: Mapped[str] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[str | None] = mapped_column(
        ForeignKey("tuning_patients.id", ondelete="SET NULL"), index=True
    )
    """None once they have been erased."""


class StoredSummary(Base):
    __tablename__ = "tuning_summaries"
    __table_args__ = (Index("ix_tuning_summaries_patient_id", "patient_id", "started_at"),)
    patient_id: Mapped[str] = _patient(primary_key=True)
    message_id: Mapped[str] = mapped_column(primary_key=True)
    started_at: Mapped[float] = mapped_column(index=True)
    summary: Mapped[bytes]


class WatchedHour(Base):
    """How long any device watched the patient. It outlasts the summaries that it is made from."""

    __tablename__ = "tuning_watched_hours"
    patient_id: Mapped[str] = _patient(primary_key=True)
    hour: Mapped[int] = mapped_column(primary_key=True)
    seconds: Mapped[float]


class MonitoredHour(Base):
    """The EEG that a profile ran on, in all devices: what its false alarms are counted against."""

    __tablename__ = "tuning_monitored_hours"
    patient_id: Mapped[str] = _patient(primary_key=True)
    hour: Mapped[int] = mapped_column(primary_key=True)
    """Hours since 1970."""
    profile_version: Mapped[int] = mapped_column(primary_key=True)
    seconds: Mapped[float]
    alarms: Mapped[float | None]
    """Judged or not. None if the agent does not count them."""


class StoredRecording(Base):
    """An upload or a device's clip. Its samples are in a file named by its id."""

    __tablename__ = "tuning_recordings"
    __table_args__ = (
        Index("ix_tuning_recordings_created", "patient_id", "created_at"),
        # A patient's rows lie far apart, so totals and order are taken from these alone.
        Index(
            "ix_tuning_recordings_totals",
            *("patient_id", "complete", "left_out", "device_id", "event_id", "duration_seconds"),
        ),
        Index(
            "ix_tuning_recordings_listed",
            *("patient_id", "complete", "recorded_at", "created_at", "id"),
        ),
    )
    id: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[str] = _patient()
    name: Mapped[str]
    created_at: Mapped[float]
    recorded_at: Mapped[float | None]
    """As in the `Recording` message."""
    duration_seconds: Mapped[float]
    size_bytes: Mapped[int]
    complete: Mapped[bool]
    device_id: Mapped[str | None]
    event_id: Mapped[str | None] = mapped_column(index=True)
    description: Mapped[bytes]
    """A clip's `Clip`, or an upload's `UploadRecordingRequest.Header`."""
    left_out: Mapped[bool] = mapped_column(default=False)
    profile_version: Mapped[int | None]
    """What the device was running when the clip arrived."""
    may_be_seizure: Mapped[bool] = mapped_column(default=False)
    """It shows an alarm, a press of the button or a report. It is kept even with no verdict."""


class Label(Base):
    __tablename__ = "tuning_labels"
    __table_args__ = (
        Index("ix_tuning_labels_totals", "patient_id", "verdict", "event_id", "seizure_id"),
    )
    patient_id: Mapped[str] = _patient(primary_key=True)
    event_id: Mapped[str] = mapped_column(primary_key=True)
    seizure_id: Mapped[str | None]
    """Shared by the events of one seizure, or of one false alarm. Release 2 stored none."""
    verdict: Mapped[int]
    onset_offset_seconds: Mapped[float | None]
    duration_seconds: Mapped[float | None]
    wanted_at: Mapped[float | None] = mapped_column(index=True)
    """The time of a reported seizure whose EEG is still to be fetched."""
    unavailable: Mapped[str] = mapped_column(default="")
    settled: Mapped[bool] = mapped_column(default=False)
    """It was doubted, and someone has looked again."""


SEIZURE_OF_LABEL = func.coalesce(Label.seizure_id, Label.event_id)


class Job(Base):
    __tablename__ = "tuning_jobs"
    __table_args__ = (Index("ix_tuning_jobs_created", "patient_id", "created_at"),)
    id: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[str] = _patient()
    state: Mapped[int] = mapped_column(index=True)
    options: Mapped[bytes]
    created_at: Mapped[float]
    progress: Mapped[float] = mapped_column(default=0)
    cause: Mapped[bytes | None]
    """A `Cause`: what it is doing, or how it ended."""
    detail: Mapped[str] = mapped_column(default="")
    """What releases 1 and 2 stored in its place."""
    version: Mapped[int] = mapped_column(default=0)
    starts: Mapped[int] = mapped_column(default=0)
    """Whoever began it last owns it."""
    leased_until: Mapped[float] = mapped_column(default=0)
    automatic: Mapped[bool] = mapped_column(default=False)
    """Nobody asked for it."""


class StoredProfile(Base):
    __tablename__ = "tuning_profiles"
    patient_id: Mapped[str] = _patient(primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    state: Mapped[int]
    created_at: Mapped[float]
    profile: Mapped[bytes] = mapped_column(deferred=True)
    """Empty if it is a `SharedProfile`. `profile_store.load` gives it either way."""
    content_id: Mapped[str] = mapped_column(default="")
    description: Mapped[str] = mapped_column(default="")
    rollout_id: Mapped[str | None]
    has_learnt: Mapped[bool] = mapped_column(default=False)
    """From this patient's stored EEG. Changing its parameters does not undo that."""
    result: Mapped[bytes] = mapped_column(deferred=True)
    cautions: Mapped[str]
    causes: Mapped[bytes | None]
    """A `ProfileRecord` with nothing but the causes of its description and cautions."""
    setting: Mapped[str] = mapped_column(default="")
    """That of the built-in profile which it builds on, if any."""
    comparison: Mapped[bytes]
    compared_revision: Mapped[int]
    report: Mapped[str] = mapped_column(deferred=True)
    approved_by: Mapped[str] = mapped_column(default="")
    replaced_version: Mapped[int] = mapped_column(default=0)
    approving_by: Mapped[str | None] = mapped_column(index=True)
    """Who has approved it, while it waits for a new replay."""
    approving_login: Mapped[str] = mapped_column(default="")
    fitted_revision: Mapped[int] = mapped_column(default=0)
    missed_in_use: Mapped[int] = mapped_column(default=0)

    def drop_pictures(self) -> None:
        """Any of them may show EEG that has been deleted."""
        self.report = re.sub("<img [^>]*>", "<p>Removed, as EEG was withdrawn.</p>", self.report)


class SharedProfile(Base):
    """One that a rollout has for several patients alike. The built-in one is 170 kB."""

    __tablename__ = "tuning_shared_profiles"
    rollout_id: Mapped[str] = _rollout()
    content_id: Mapped[str] = mapped_column(primary_key=True)
    profile: Mapped[bytes]


class Rollout(Base):
    __tablename__ = "tuning_rollouts"
    id: Mapped[str] = mapped_column(primary_key=True)
    state: Mapped[int] = mapped_column(index=True)
    author: Mapped[str]
    author_login: Mapped[str] = mapped_column(default="")
    reason: Mapped[str]
    description: Mapped[str]
    created_at: Mapped[float]
    shadow: Mapped[bool]
    first: Mapped[int]
    rest_after_hours: Mapped[float]
    turn: Mapped[int] = mapped_column(default=0)
    turned_by: Mapped[str] = mapped_column(default="")
    turned_by_login: Mapped[str] = mapped_column(default="")
    halt_cause: Mapped[bytes] = mapped_column(default=b"")
    halted_from: Mapped[int] = mapped_column(default=0)
    """The state that it goes back to."""
    sent_at: Mapped[float] = mapped_column(default=0)
    """When it last went to a patient."""
    accepted_refusals: Mapped[int] = mapped_column(default=0)
    accepted_alarms: Mapped[int] = mapped_column(default=0)
    accepted_expected_alarms: Mapped[float] = mapped_column(default=0)
    """These three had come to pass when a person let it continue, and do not halt it again."""


class RolloutPatient(Base):
    """Code calls one a member."""

    __tablename__ = "tuning_rollout_patients"
    rollout_id: Mapped[str] = _rollout()
    patient_id: Mapped[str] = _patient(primary_key=True, index=True)
    position: Mapped[int]
    state: Mapped[int] = mapped_column(index=True)
    plan: Mapped[bytes]
    """A `RolloutPatient` with what the plan shows."""
    profile: Mapped[bytes] = mapped_column(deferred=True)
    """As in `StoredProfile`, until it has become one."""
    content_id: Mapped[str]
    setting: Mapped[str]
    has_learnt: Mapped[bool]
    base_content_id: Mapped[str]
    """What `present.identity` gave when it was planned."""
    compared_revision: Mapped[int]
    lost_seizures: Mapped[int] = mapped_column(default=0)
    version: Mapped[int] = mapped_column(default=0)
    approved_automatically: Mapped[bool] = mapped_column(default=False)
    """Sending it has turned the patient's automatic approval off."""
    usual_alarms_per_day: Mapped[float] = mapped_column(default=0)


class StoredShadowReport(Base):
    __tablename__ = "tuning_shadow_reports"
    __table_args__ = (Index("ix_tuning_shadow_reports_version", "patient_id", "version"),)
    patient_id: Mapped[str] = _patient(primary_key=True)
    message_id: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[int]
    device_id: Mapped[str]
    started_at: Mapped[float]
    report: Mapped[bytes]


class Upgrade(Base):
    """Of a device that can take an offer."""

    __tablename__ = "tuning_upgrades"
    device_id: Mapped[str] = mapped_column(
        ForeignKey("tuning_devices.id", ondelete="CASCADE"), primary_key=True
    )
    status: Mapped[bytes]
    """Its latest `UpgradeStatus`."""
    sequence: Mapped[int] = mapped_column(default=0)
    """Of the latest offer; 0 while there has been none."""
    release: Mapped[bytes | None]
    """That offer's `Release`, unless it has been withdrawn."""


class StoredChange(Base):
    """It waits here until the alert service has put it into the audit trail."""

    __tablename__ = "tuning_changes"
    id: Mapped[str] = mapped_column(primary_key=True)
    """They sort by time."""
    patient_id: Mapped[str | None] = mapped_column(index=True)
    change: Mapped[bytes]


def plain(table: type[Base]) -> Select[Any]:
    """Gives rows that are only values, and so can be kept."""
    return select(table.__table__)


def find_patient(session: Session, patient_id: str, *, lock: bool = False) -> Patient:
    """Raises `NotFoundError`. Whoever changes what is known of a patient takes the `lock`."""
    check_id("patient id", patient_id)
    locking = {"key_share": True} if lock else None
    if not (
        patient := session.get(Patient, patient_id, with_for_update=locking, populate_existing=lock)
    ):
        raise NotFoundError(f"there is no patient {patient_id!r}")
    return patient


def find_device(session: Session, device_id: str) -> Device:
    """Raises `NotFoundError` until the alert service has said whose it is."""
    if not (device := session.get(Device, device_id)):
        raise NotFoundError(f"the device {device_id} is not assigned to a patient")
    return device


def owner_id(session: Session, device_id: str, enrolment_id: str) -> str | None:
    """Whose the device was under that enrolment, or else is now; None if they are erased."""
    if not enrolment_id:
        return find_device(session, device_id).patient_id
    enrolment = session.get(Enrolment, (device_id, enrolment_id))
    if not enrolment and enrolment_id != UNNAMED:  # it may have been passed on under another name
        enrolment = session.scalar(select(Enrolment).filter_by(id=enrolment_id))
    if not enrolment:
        raise NotFoundError(f"it is not known whose {device_id} was when it stored this")
    return enrolment.patient_id


def ensure_patient(session: Session, patient_id: str) -> Patient:
    """Created if need be, and locked. Only for the calls that `tuning.proto` says create one."""
    if not session.get(Patient, check_id("patient id", patient_id)):
        session.add(Patient(id=patient_id))
        session.flush()
    return find_patient(session, patient_id, lock=True)


def open_database(url: str) -> Database:
    """Its tables are migrated to the latest version first."""
    return Database(url, "tuning", Path(__file__).with_name("migrations"))
