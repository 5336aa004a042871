"""A patient, their devices, and the people who are told."""

import enum
import re
from functools import lru_cache
from typing import TypedDict

from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from alert_service.model.actor import Actor
from alert_service.model.away_plan import WeeklyTime
from alert_service.model.base import Base, new_id, owned_by, parts
from alert_service.model.bedtime import night_at
from alert_service.model.causes import CausesByKind, StoredCausesByKind
from alert_service.model.zones import EarlierZones, Zone
from onsetwatch.v1.device_pb2 import Status

RANDOM_ID = "p-[0-9a-f]{8}"


def new_patient_id() -> str:
    """It says nothing about the person."""
    return f"p-{new_id()[:8]}"


class Role(enum.StrEnum):
    ADMINISTRATOR = "administrator"
    CLINICIAN = "clinician"
    CAREGIVER = "caregiver"


class Swap(TypedDict):
    """For one night, someone is rung first in the place of others."""

    person_id: str
    replaced_ids: list[str]
    start: float
    end: float


class PhoneKind(enum.StrEnum):
    ANDROID = "android"
    IPHONE = "iphone"


def is_call_url(url: str) -> bool:
    """Apprise takes any beginning of the word."""
    return bool(re.match(r"(?i)twilio://.*[?&;]method=c", url))


class Patient(Base):
    __tablename__ = "alert_patients"
    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    bed: Mapped[str] = mapped_column(default="")
    """Or room."""
    care_plan: Mapped[str] = mapped_column(default="")
    is_real: Mapped[bool] = mapped_column(default=False)
    """Otherwise they stand in for one, in a trial with simulated or replayed EEG."""
    public_name: Mapped[str] = mapped_column(default="")
    """What the public ntfy service may call them."""
    public_care_plan: Mapped[bool] = mapped_column(default=False)
    """Whether the care plan may go there."""
    prolonged_seconds: Mapped[float] = mapped_column(default=300)
    cluster_count: Mapped[int] = mapped_column(default=3)
    """0 turns the cluster emergency off."""
    cluster_seconds: Mapped[float] = mapped_column(default=86400)
    repeat_seconds: Mapped[float] = mapped_column(default=120)
    technical_alarms: Mapped[bool] = mapped_column(default=True)
    paused_until: Mapped[float] = mapped_column(default=0)
    paused_by: Mapped[str] = mapped_column(default="")
    bedtime: Mapped[str] = mapped_column(default="")
    """As HH:MM in `bedtime_zone`; empty for none."""
    bedtime_zone: Mapped[str] = mapped_column(default="UTC")
    """Where they live. `away_plan` is in it too."""
    earlier_zones: Mapped[EarlierZones] = mapped_column(JSON, default=[])
    bedtime_at: Mapped[float | None] = mapped_column(index=True)
    away_since: Mapped[float] = mapped_column(default=0)
    away_until: Mapped[float] = mapped_column(default=0)
    away_by: Mapped[str] = mapped_column(default="")
    """Empty if it is by the plan."""
    away_plan: Mapped[list[WeeklyTime]] = mapped_column(JSON, default=[])
    away_at: Mapped[float | None] = mapped_column(index=True)
    """When the plan's next time begins."""
    swaps: Mapped[list[Swap]] = mapped_column(JSON, default=[])
    """Tonight's, and last night's while that runs out."""
    duty_at: Mapped[float | None] = mapped_column(index=True)
    """When those on duty may next change."""
    rescue_medicine: Mapped[str] = mapped_column(default="")
    """What "Given now" notes."""
    dosed_at: Mapped[float] = mapped_column(default=0)
    """When a dose was last noted or taken back."""
    revision: Mapped[str] = mapped_column(default=new_id, onupdate=new_id)
    """Another after each change of the patient, or of who is told."""
    steps: Mapped[list["Step"]] = parts(order_by="(Step.delay_seconds, Step.id)")
    devices: Mapped[list["Device"]] = parts(order_by="Device.id", back_populates="patient")

    @property
    def label(self) -> str:
        """What they are called wherever they are named, since two may share a name."""
        return f"{self.name}, {self.bed}" if self.bed else self.name

    @property
    def zone(self) -> Zone:
        return Zone(self.bedtime_zone, self.earlier_zones)

    def is_away(self, now: float) -> bool:
        """Whether their devices may be out of reach on purpose."""
        return self.away_since <= now < self.away_until

    @property
    def rung_people(self) -> set["Person"]:
        """Those whom an alarm would reach."""
        return {step.person for step in self.steps if step.channels}

    def is_night(self, now: float) -> bool:
        """Whether it is between their bedtime and the morning."""
        night = night_at(self.bedtime, self.bedtime_zone, now)
        return night is not None and night.start <= now

    def device(self, device_id: str | None) -> "Device | None":
        """None if it is not theirs any more."""
        return next((device for device in self.devices if device.id == device_id), None)


class Person(Base):
    __tablename__ = "alert_people"
    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    login: Mapped[str] = mapped_column(unique=True)
    name: Mapped[str]
    role: Mapped[Role]
    time_zone: Mapped[str]
    language: Mapped[str] = mapped_column(default="en")
    earlier_zones: Mapped[EarlierZones] = mapped_column(JSON, default=[])
    password_hash: Mapped[str] = mapped_column(default="")
    channels: Mapped[list["Channel"]] = parts(order_by="Channel.id", back_populates="person")
    steps: Mapped[list["Step"]] = relationship(viewonly=True)

    @property
    def as_actor(self) -> Actor:
        return Actor(self.name, self.id, self.login)

    @property
    def zone(self) -> Zone:
        return Zone(self.time_zone, self.earlier_zones)


class Channel(Base):
    __tablename__ = "alert_channels"
    id: Mapped[int] = mapped_column(primary_key=True)
    person_id: Mapped[str] = owned_by("alert_people.id")
    url: Mapped[str]
    """An Apprise URL. It may hold a password, so it is never shown or logged."""
    label: Mapped[str]
    guided: Mapped[bool] = mapped_column(default=False)
    """The phone set-up made it, so its owner may see its topic."""
    proven_at: Mapped[float | None]
    """When a test alarm was last answered from its notification."""
    heard_at: Mapped[float | None]
    """When its owner said that such a test was loud with the phone on silent."""
    phone_kind: Mapped[str] = mapped_column(default="")
    """A `PhoneKind`, once its owner has said."""
    has_stop_topic: Mapped[bool] = mapped_column(default=False)
    """Whether the phone also follows the topic that stops its ringing."""
    rung_at: Mapped[float | None]
    """Set while such a phone may be ringing."""
    last_word_at: Mapped[float | None]
    """When ntfy will say that this server is silent, unless that is put off first."""
    failure: Mapped[str] = mapped_column(default="")
    """Why the last message did not get through; empty if it did."""
    known_to: Mapped[str] = mapped_column(default="")
    """A revoked device that was given its topic, until someone has seen to that."""
    person: Mapped[Person] = relationship(back_populates="channels", lazy="joined", innerjoin=True)

    @property
    def is_call(self) -> bool:
        return is_call_url(self.url)

    @property
    def is_iphone(self) -> bool:
        return self.phone_kind == PhoneKind.IPHONE


class Step(Base):
    """Whom to tell, and how long after the alarm. A step makes one the patient's caregiver."""

    __tablename__ = "alert_steps"
    id: Mapped[int] = mapped_column(primary_key=True)
    patient_id: Mapped[str] = owned_by("alert_patients.id")
    person_id: Mapped[str] = owned_by("alert_people.id")
    channel_id: Mapped[int | None] = mapped_column(
        ForeignKey("alert_channels.id", ondelete="SET NULL")
    )
    """None means all of the person's channels."""
    delay_seconds: Mapped[float]
    shift: Mapped[WeeklyTime | None] = mapped_column(JSON(none_as_null=True))
    """When it holds, in the patient's zone. None is always."""
    rung_by_device: Mapped[bool | None]
    """Whether the patient's devices may ring them by themselves. None until someone has said."""
    person: Mapped[Person] = relationship(lazy="joined", innerjoin=True)

    @property
    def channels(self) -> list[Channel]:
        return [c for c in self.person.channels if self.channel_id in (None, c.id)]


@lru_cache(maxsize=32)
def _parsed(status: bytes) -> Status:
    return Status.FromString(status)


class Device(Base):
    __tablename__ = "alert_devices"
    id: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[str] = owned_by("alert_patients.id")
    enrolment_id: Mapped[str]
    revoked: Mapped[bool] = mapped_column(default=False)
    last_seen_at: Mapped[float | None]
    """When its last heartbeat was sent."""
    clock_behind_seconds: Mapped[float] = mapped_column(default=0)
    late_since: Mapped[float | None]
    """Set while its heartbeats arrive later than `clock_behind_seconds` explains."""
    good_since: Mapped[float | None]
    """Set while every heartbeat has shown good EEG."""
    last_good_at: Mapped[float | None]
    """Until when it was last taken to have good EEG."""
    off_since: Mapped[float | None] = mapped_column(index=True)
    """Set while its headset is off until it is worn again."""
    off_by: Mapped[str] = mapped_column(default="")
    other_boot_id: Mapped[str] = mapped_column(default="")
    """That of its heartbeats before the present one."""
    boot_returns: Mapped[int] = mapped_column(default=0)
    """How often in a row the other boot has come back, and when it did last."""
    boot_returned_at: Mapped[float | None]
    status: Mapped[bytes] = mapped_column(default=b"")
    """The last `Status` from the device itself."""
    sounded_at: Mapped[float | None]
    """When its own alarm was last tested."""
    sound_heard_at: Mapped[float | None]
    """When someone said that they had heard that."""
    trace_wanted_until: Mapped[float | None]
    """Set while a page shows its EEG. Only then is a trace stored, if memory has none."""
    silent_at: Mapped[float | None]
    """When it will count as silent; None once that has been raised.

    No column that a heartbeat writes has an index, which would double what goes to the disk.
    """
    faults: Mapped[CausesByKind] = mapped_column(StoredCausesByKind, default={})
    """What its alerts were last brought in line with."""
    patient: Mapped[Patient] = relationship(back_populates="devices")

    @property
    def last_status(self) -> Status:
        """Not to be changed, as it is shared."""
        return _parsed(self.status)

    @property
    def is_on_trial(self) -> bool:
        """Whether it plays simulated or replayed EEG for a real patient, and so watches nobody."""
        return self.last_status.artificial and self.patient.is_real

    def is_enrolled_as(self, enrolment_id: str) -> bool:
        """A message that names no enrolment is of the present one."""
        return enrolment_id in ("", self.enrolment_id)

    def is_heard(self, now: float) -> bool:
        """Whether its heartbeats still come."""
        return (self.silent_at or 0) > now


class Enrolment(Base):
    """Whose a device is, or was. What it has stored under this goes to nobody else."""

    __tablename__ = "alert_enrolments"
    device_id: Mapped[str] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[str | None] = mapped_column(
        ForeignKey("alert_patients.id", ondelete="SET NULL"), index=True
    )
    """None once they have been erased."""
    addresses: Mapped[list[str]] = mapped_column(JSON, default=[])
    """Those that were written into its file. Releases 1 and 2 kept no record."""
