"""The kinds of alert. They share a table, and the way in which people are told of them."""

# SQLAlchemy asks for `__mapper_args__` as a plain dictionary.
# ruff: noqa: RUF012

from typing import Any

from sqlalchemy import BigInteger, Enum, Index, UniqueConstraint, case, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from alert_service.model.base import Base, new_id, owned_by, parts
from alert_service.model.causes import Causes, Code, StoredCauses, includes
from alert_service.model.kinds import NOTICE_KINDS, Kind, Level, Purpose, SeizureType, Verdict
from alert_service.model.patients import Channel, Device, Patient
from alert_service.model.states import DISMISSED, UNLISTED, State, Transition
from onsetwatch.interval import Interval

_IS_OPEN = text("ended_at IS NULL")


class Alert(Base):
    __tablename__ = "alert_alerts"
    __table_args__ = (
        UniqueConstraint("device_id", "event_id"),
        # A patient's rows lie far apart, so these hold enough to choose the few that are read.
        Index("ix_alert_alerts_started", "patient_id", "started_at", "level", "verdict", "kind"),
        Index("ix_alert_alerts_ended", "patient_id", "ended_at", "started_at"),
        Index("ix_alert_alerts_event", "patient_id", "event_id"),
        Index("ix_alert_alerts_open", "kind", sqlite_where=_IS_OPEN, postgresql_where=_IS_OPEN),
    )
    id: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[str] = owned_by("alert_patients.id", index=False)
    device_id: Mapped[str | None]
    event_id: Mapped[str | None]
    kind: Mapped[Kind] = mapped_column(Enum(Kind, native_enum=False, length=32))
    state: Mapped[State]
    level: Mapped[Level]
    causes: Mapped[Causes] = mapped_column(StoredCauses)
    started_at: Mapped[float] = mapped_column(index=True)
    received_at: Mapped[float]
    ended_at: Mapped[float | None]
    duration_seconds: Mapped[float]
    clear_at: Mapped[float | None] = mapped_column(index=True)

    unanswered: Mapped[bool] = mapped_column(default=False, index=True)
    answered_at: Mapped[float | None]
    answered_by: Mapped[str] = mapped_column(default="")
    verdict: Mapped[Verdict | None]
    verdict_by: Mapped[str] = mapped_column(default="")
    rounds: Mapped[int] = mapped_column(default=0)
    """How often the steps have been gone through without an answer."""
    round_started_at: Mapped[float] = mapped_column(default=0)
    covered_seconds: Mapped[float] = mapped_column(default=-1)
    """The steps with delays up to this have been taken in this round."""
    step_at: Mapped[float | None] = mapped_column(index=True)

    patient: Mapped[Patient] = relationship()
    deliveries: Mapped[list["Delivery"]] = parts(order_by="Delivery.id", back_populates="alert")

    __mapper_args__ = {
        "with_polymorphic": "*",
        "polymorphic_on": case(
            (kind == Kind.SEIZURE, "seizure"),
            (kind == Kind.CLUSTER, "emergency"),
            (kind == Kind.TEST, "test"),
            (kind.in_(NOTICE_KINDS), "notice"),
            else_="fault",
        ),
    }

    def __init__(
        self, patient: Patient, kind: Kind, state: State, now: float, **fields: Any
    ) -> None:
        usual = {"level": Level.WARNING, "causes": (), "started_at": now, "duration_seconds": 0}
        given = {"patient": patient, "kind": kind, "state": state, "received_at": now}
        super().__init__(
            id=new_id(), patient_id=patient.id, deliveries=[], **usual | given | fields
        )

    def take(self, transition: Transition) -> bool:
        """Gives whether that transition leads from its present state."""
        is_possible = self.state in transition.sources
        if is_possible:
            self.state = transition.target
        return is_possible

    @property
    def device(self) -> Device | None:
        return self.patient.device(self.device_id)

    @property
    def has_rung(self) -> bool:
        return self.level is not Level.WARNING

    @property
    def reached_nobody(self) -> bool:
        """It is unanswered, and has been tried on every channel so far without success."""
        urgent = [d for d in self.deliveries if d.purpose.urgent and (d.due_at or d.sent_at)]
        if not self.unanswered or self.covered_seconds < 0 or any(d.sent_at for d in urgent):
            return False
        return all(delivery.failures for delivery in urgent)


class Seizure(Alert):
    """A patient's seizure, or what may be one, however many sightings there are of it.

    Its device, event and start are those of the sighting that founded it. Seconds count from there.
    """

    __mapper_args__ = {"polymorphic_identity": "seizure"}
    part_of_id: Mapped[str | None] = mapped_column(index=True)
    """The seizure that it has joined."""
    manual: Mapped[bool] = mapped_column(default=False)
    is_trial: Mapped[bool] = mapped_column(default=False)
    """Of simulated or replayed EEG for a real patient. It rings, and counts for nothing."""
    source: Mapped[str] = mapped_column(default="")
    stream_seconds: Mapped[float] = mapped_column(default=0)
    channels: Mapped[str] = mapped_column(default="")
    profile_version: Mapped[int] = mapped_column(BigInteger, default=0)
    late_seconds: Mapped[float] = mapped_column(default=0)
    """How long the message that raised it was under way."""
    earlier_seconds: Mapped[float] = mapped_column(default=0)
    """How long before its start it began."""
    dismissed_seconds: Mapped[float] = mapped_column(default=0)
    """Until it was called false or over, if it then went on. The clock began again there."""
    prolonged_at: Mapped[float | None] = mapped_column(index=True)
    called_off_at: Mapped[float | None]
    """The answer covers what had happened until then."""
    over_at: Mapped[float | None]
    onset_offset_seconds: Mapped[float | None]
    true_duration_seconds: Mapped[float | None]
    timed_by: Mapped[str | None]
    """The login of whoever gave those two last."""
    seizure_type: Mapped[SeizureType | None]
    notes: Mapped[str] = mapped_column(default="")
    rescue_medicine: Mapped[str] = mapped_column(default="")
    sightings: Mapped[list["Sighting"]] = relationship(
        back_populates="seizure", cascade="all", passive_deletes=True, order_by="Sighting.id"
    )
    doses: Mapped[list["Dose"]] = relationship(
        back_populates="seizure", cascade="all", passive_deletes=True, order_by="Dose.at"
    )

    @property
    def is_confirmed(self) -> bool:
        return self.verdict is Verdict.SEIZURE

    @property
    def is_entry(self) -> bool:
        """Whether the diary lists it. `storage.queries.IS_ENTRY` says the same to a database."""
        is_listed = self.state not in UNLISTED and not self.is_trial
        return (self.has_rung or self.is_confirmed) and is_listed

    @property
    def counts(self) -> bool:
        """Whether it is a seizure, as far as anyone knows."""
        return self.is_entry and self.state is not State.FALSE_ALARM

    @property
    def arrived_late(self) -> bool:
        """Whether it belongs in a digest, and has not rung after all."""
        return includes(self.causes, Code.ARRIVED_LATE)

    @property
    def is_dismissed(self) -> bool:
        return self.state in DISMISSED

    @property
    def may_be_going_on(self) -> bool:
        return self.state in (State.GOING_ON, State.OUT_OF_SIGHT)

    @property
    def timed_from(self) -> float:
        """When the clock began that makes it an emergency."""
        return self.started_at + (self.dismissed_seconds or -self.earlier_seconds)

    @property
    def onset_at(self) -> float:
        """When it began, by the best account."""
        offset = self.onset_offset_seconds
        return self.started_at + (-self.earlier_seconds if offset is None else offset)

    @property
    def seconds(self) -> float:
        """Its length, by the best account."""
        seen = self.started_at + self.duration_seconds - self.onset_at
        return self.true_duration_seconds or max(0, round(seen, 3))

    @property
    def span(self) -> Interval:
        return Interval(self.onset_at, self.onset_at + self.seconds)


class Sighting(Base):
    """What one witness saw: an event of a device, a press of its button, or a person's report."""

    __tablename__ = "alert_sightings"
    __table_args__ = (UniqueConstraint("event_id", "device_id"),)
    id: Mapped[int] = mapped_column(primary_key=True)
    seizure_id: Mapped[str] = owned_by("alert_alerts.id")
    device_id: Mapped[str | None]
    reported_by: Mapped[str] = mapped_column(default="")
    event_id: Mapped[str]
    stream_id: Mapped[str] = mapped_column(default="")
    stream_seconds: Mapped[float] = mapped_column(default=0)
    started_at: Mapped[float]
    seconds: Mapped[float] = mapped_column(default=0)
    """Until its latest evidence."""
    earlier_seconds: Mapped[float] = mapped_column(default=0)
    """As in `Event`."""
    ended_at: Mapped[float | None]
    alarmed: Mapped[bool] = mapped_column(default=False)
    manual: Mapped[bool] = mapped_column(default=False)
    is_blind: Mapped[bool] = mapped_column(default=False)
    """Its own end does not show the seizure's, and nobody has said that that is over."""
    seizure: Mapped[Seizure] = relationship(back_populates="sightings")

    @property
    def began_at(self) -> float:
        return self.started_at - self.earlier_seconds

    @property
    def seen_until(self) -> float:
        return self.started_at + self.seconds


class Dose(Base):
    """Rescue medicine, noted as it was given. `Seizure.rescue_medicine` is written later."""

    __tablename__ = "alert_doses"
    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    seizure_id: Mapped[str] = owned_by("alert_alerts.id")
    at: Mapped[float]
    noted_by: Mapped[str]
    what: Mapped[str]
    """Empty if the patient's settings did not name it."""
    seizure: Mapped[Seizure] = relationship(back_populates="doses")


class Emergency(Alert):
    """Several seizures within a short time. One that is too long is an emergency by its `level`."""

    __mapper_args__ = {"polymorphic_identity": "emergency"}
    last_seizure_id: Mapped[str | None]


class Fault(Alert):
    __mapper_args__ = {"polymorphic_identity": "fault"}


class Notice(Alert):
    """News that needs no answer."""

    __mapper_args__ = {"polymorphic_identity": "notice"}


class AlarmTest(Alert):
    __mapper_args__ = {"polymorphic_identity": "test"}
    only_channel_id: Mapped[int | None]
    """Set for a test of one phone."""


class Delivery(Base):
    """One message on one channel. A repeat makes the same row due again."""

    __tablename__ = "alert_deliveries"
    id: Mapped[int] = mapped_column(primary_key=True)
    alert_id: Mapped[str] = owned_by("alert_alerts.id")
    channel_id: Mapped[int] = owned_by("alert_channels.id")
    purpose: Mapped[Purpose]
    ordered_at: Mapped[float]
    due_at: Mapped[float | None] = mapped_column(index=True)
    leased_until: Mapped[float] = mapped_column(default=0)
    """While a service is sending it; above 0 once one has begun to."""
    failures: Mapped[int] = mapped_column(default=0)
    sent_at: Mapped[float | None]
    alert: Mapped[Alert] = relationship(back_populates="deliveries")
    channel: Mapped[Channel] = relationship()

    @property
    def is_digest(self) -> bool:
        """Though it wakes nobody, it is all that is sent of its seizures."""
        return self.purpose is Purpose.NOTICE and self.alert.kind is Kind.DIGEST
