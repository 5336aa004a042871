"""The tables that the model does not know of, and the database that holds them all."""

from datetime import date
from pathlib import Path

from sqlalchemy import JSON, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from alert_service.model.alerts import Delivery
from alert_service.model.base import Base, new_id, owned_by
from alert_service.model.kinds import Purpose
from alert_service.model.patients import Patient, Person
from onsetwatch.runtime.database import Database


class Attempt(Base):
    __tablename__ = "alert_attempts"
    __table_args__ = (Index("ix_alert_attempts_quota", "quota", "at"),)
    id: Mapped[int] = mapped_column(primary_key=True)
    alert_id: Mapped[str] = owned_by("alert_alerts.id")
    at: Mapped[float]
    person: Mapped[str]
    channel: Mapped[str]
    purpose: Mapped[Purpose]
    error: Mapped[str]
    """Empty if it was delivered."""
    quota: Mapped[str | None]
    """The key of the quota that it has used up `parts` messages of."""
    parts: Mapped[int] = mapped_column(default=1)


class Call(Base):
    """A voice call, from just before it is placed until no key can come of it."""

    __tablename__ = "alert_calls"
    id: Mapped[str] = mapped_column(primary_key=True)
    """Also the name of the queue that its key makes at Twilio."""
    delivery_id: Mapped[int] = owned_by("alert_deliveries.id")
    is_for_many: Mapped[bool]
    made_at: Mapped[float]
    speech: Mapped[list[str]] = mapped_column(JSON)
    sid: Mapped[str] = mapped_column(default="")
    """Twilio's id for it."""
    is_over: Mapped[bool] = mapped_column(default=False)
    is_answered: Mapped[bool] = mapped_column(default=False)
    delivery: Mapped[Delivery] = relationship()


class TuningCall(Base):
    """A gRPC call that is owed to the tuning service."""

    __tablename__ = "alert_tuning_calls"
    id: Mapped[int] = mapped_column(primary_key=True)
    patient_id: Mapped[str]
    method: Mapped[str]
    request: Mapped[bytes]


class Listening(Base):
    """One row: the latest unbroken time in which some alert service had the broker."""

    __tablename__ = "alert_listening"
    id: Mapped[int] = mapped_column(primary_key=True)
    since: Mapped[float]
    until: Mapped[float]


class Pulse(Base):
    """One row: the latest times by the server's clock, which show if that has been set back."""

    __tablename__ = "alert_pulse"
    id: Mapped[int] = mapped_column(primary_key=True)
    clock_at: Mapped[float]
    moved_seconds: Mapped[float] = mapped_column(default=0)
    """By how much the deadlines have been moved in all, after jumps of the clock."""
    boot_id: Mapped[str] = mapped_column(default="")
    booted_at: Mapped[float] = mapped_column(default=0)
    """Of the machine that wrote `clock_at` last."""


class Login(Base):
    __tablename__ = "alert_logins"
    token_hash: Mapped[str] = mapped_column(primary_key=True)
    person_id: Mapped[str] = owned_by("alert_people.id")
    expires_at: Mapped[float]
    person: Mapped[Person] = relationship(lazy="joined", innerjoin=True)


class Invitation(Base):
    """A link that works once: to become a patient's caregiver, or to set a person's password."""

    __tablename__ = "alert_invitations"
    token_hash: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[str | None] = owned_by("alert_patients.id")
    person_id: Mapped[str | None] = owned_by("alert_people.id")
    """Whose password it sets, or who has become a caregiver by it."""
    maker_id: Mapped[str | None] = owned_by("alert_people.id")
    made_by: Mapped[str]
    name: Mapped[str] = mapped_column(default="")
    """Of the caregiver for whom it is meant, if that was said."""
    delay_seconds: Mapped[float] = mapped_column(default=0)
    expires_at: Mapped[float]
    is_used: Mapped[bool] = mapped_column(default=False)
    patient: Mapped[Patient | None] = relationship()
    person: Mapped[Person | None] = relationship(foreign_keys="Invitation.person_id")


class KeyedRequest(Base):
    """A call of the JSON API that came with an `Idempotency-Key`."""

    FORGOTTEN = b""

    __tablename__ = "alert_requests"
    id: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[float] = mapped_column(index=True)
    answer: Mapped[bytes | None]
    """Only the same request can decrypt it. None while it is being carried out."""


class LastId(Base):
    """The highest that a table has had. SQLite would give a deleted row's id to the next."""

    __tablename__ = "alert_last_ids"
    table_name: Mapped[str] = mapped_column(primary_key=True)
    id: Mapped[int]


class UsedReply(Base):
    """An answer that has come through ntfy, where others could read it and send it again."""

    __tablename__ = "alert_used_replies"
    token_hash: Mapped[str] = mapped_column(primary_key=True)
    alert_id: Mapped[str] = owned_by("alert_alerts.id")


class AuditEntry(Base):
    __tablename__ = "alert_audit"
    id: Mapped[int] = mapped_column(primary_key=True)
    at: Mapped[float] = mapped_column(index=True)
    actor: Mapped[str]
    login: Mapped[str | None] = mapped_column(index=True)
    action: Mapped[str]
    patient_id: Mapped[str | None] = mapped_column(index=True)
    detail: Mapped[str]
    differences: Mapped[list[dict[str, str]] | None] = mapped_column(JSON(none_as_null=True))
    """Each has a `name`, and its value `before` and `after`."""
    change_id: Mapped[str | None] = mapped_column(index=True, unique=True)
    """Set if it has come from the tuning service."""
    rollout_id: Mapped[str | None]


class DetectorChange(Base):
    """The latest time that the patient's devices were told to run something else."""

    __tablename__ = "alert_detector_changes"
    patient_id: Mapped[str] = mapped_column(
        ForeignKey("alert_patients.id", ondelete="CASCADE"), primary_key=True
    )
    at: Mapped[float]
    actor: Mapped[str]
    reason: Mapped[str]
    version: Mapped[int]


class MedicineChange(Base):
    """From that day on, the patient takes that daily medicine at that dose."""

    __tablename__ = "alert_medicine_changes"
    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    patient_id: Mapped[str] = owned_by("alert_patients.id")
    day: Mapped[date]
    name: Mapped[str]
    dose: Mapped[str]
    """Empty if it was stopped."""
    noted_by: Mapped[str]


class StoredDecision(Base):
    """An entry of the ledger, `onsetwatch/runtime/ledger.py`, that this store has carried out."""

    __tablename__ = "alert_decisions"
    id: Mapped[str] = mapped_column(primary_key=True)
    act: Mapped[str]
    subject: Mapped[str]


def open_database(url: str) -> Database:
    """Migrates it first, if an earlier release has stored it."""
    return Database(url, "alert", Path(__file__).with_name("migrations"))
