"""Carries rollouts out, a few patients at a time. All that it has to do is in the database."""

import math
import time
from typing import Protocol

from sqlalchemy import ColumnElement, and_, or_, select
from sqlalchemy.orm import Session, selectinload, undefer

from onsetwatch.runtime.database import Database
from onsetwatch.text.translatable import N_
from onsetwatch.v1.fleet_pb2 import Difference
from onsetwatch.v1.tuning_pb2 import ProfileRecord
from tuning_service.causes import cause
from tuning_service.server.rollouts import (
    activation,
    plans,
    present,
    profile_history,
    running,
    steering,
)
from tuning_service.server.rollouts.activation import Deed
from tuning_service.server.rollouts.halting import usual_alarms_per_day
from tuning_service.server.rollouts.standing import Member, find_rollout
from tuning_service.server.rollouts.steering import SENDING, State
from tuning_service.server.storage import monitoring, profile_store
from tuning_service.server.storage.changes import Actor
from tuning_service.server.storage.schema import Patient, Rollout, RolloutPatient, StoredProfile

STEP_SECONDS = 0.2
_AT_ONCE = 15  # so that neither the broker nor the database keeps an alarm waiting
_WATCHED_SECONDS = 7 * 86400
_CLOSELY_WATCHED_SECONDS = 60


class Push(Protocol):
    def __call__(self, patient_id: str, *, shadow: bool = False) -> None: ...


def _is_due() -> ColumnElement[bool]:
    is_their_turn = or_(
        Rollout.state == State.STATE_ALL,
        and_(Rollout.state == State.STATE_FIRST, RolloutPatient.position < Rollout.first),
    )
    is_to_send = and_(RolloutPatient.state == Member.STATE_WAITING, is_their_turn)
    return or_(is_to_send, RolloutPatient.state == Member.STATE_RECALLING)


class Sender:
    """A push that is stored and then lost, as in a crash, is made again at the next heartbeat."""

    def __init__(self, database: Database, push: Push) -> None:
        self._database = database
        self._push = push
        self._watched_at = self._all_watched_at = -math.inf

    def step(self) -> float | None:
        """Gives the seconds until it is due again, if nothing is written meanwhile."""
        seconds = self._watch()
        due = select(RolloutPatient.rollout_id).join(Rollout).where(_is_due()).distinct()
        with self._database.read() as session:
            rollout_ids = session.scalars(due).all()
        for rollout_id in rollout_ids:
            self.carry_on(rollout_id)
        return STEP_SECONDS if rollout_ids else seconds

    def _watch(self) -> float | None:
        """At most each second while it is being sent, and then at most six times a minute."""
        now, tick = time.time(), time.monotonic()
        if tick < self._watched_at + 1:
            return self._watched_at + 1 - tick
        self._watched_at = tick
        if tick < self._all_watched_at + 10:
            self._watch_those(Rollout.sent_at > now - _CLOSELY_WATCHED_SECONDS, now)
            return self._all_watched_at + 10 - tick
        self._all_watched_at = tick
        is_recent = Rollout.sent_at > now - _WATCHED_SECONDS
        self._watch_those(or_(is_recent, Rollout.state == State.STATE_FIRST), now)
        return None

    def _watch_those(self, is_watched: ColumnElement[bool], now: float) -> None:
        with self._database.read() as session:
            rollouts = session.scalars(
                select(Rollout).where(Rollout.state.in_(SENDING), is_watched)
            ).all()
            due = [r.id for r in rollouts if steering.verdict_on(session, r, now)]
        for rollout_id in due:
            with self._database.write() as session:
                steering.watch(session, find_rollout(session, rollout_id, lock=True), now)

    def carry_on(self, rollout_id: str) -> None:
        """With the next few whose turn it is."""
        now = time.time()
        due = select(RolloutPatient).join(Rollout).where(Rollout.id == rollout_id, _is_due())
        due = due.order_by(RolloutPatient.position).limit(_AT_ONCE)
        with self._database.write() as session:
            rollout = find_rollout(session, rollout_id, lock=True)
            members = {
                m.patient_id: m
                for m in session.scalars(due.options(undefer(RolloutPatient.profile)))
            }
            if not members:
                return
            theirs = select(Patient).where(Patient.id.in_(members)).order_by(Patient.id)
            theirs = theirs.with_for_update(key_share=True).options(selectinload(Patient.devices))
            replayable = plans.have_eeg(session, members)
            changed, shadow = [], rollout.shadow
            for patient in session.scalars(theirs).all():
                member, before = members[patient.id], (patient.sequence, patient.shadow_sequence)
                if member.state == Member.STATE_RECALLING:
                    _recall(session, rollout, member, patient)
                elif _identity(session, patient) != member.base_content_id:
                    plans.skip(member, cause("changed-meanwhile"))
                elif patient.revision != member.compared_revision and patient.id in replayable:
                    member.state = Member.STATE_CHECKING
                else:
                    _send(session, rollout, member, patient, now)
                if (patient.sequence, patient.shadow_sequence) != before:
                    changed.append(patient.id)
        for patient_id in changed:
            self._push(patient_id, shadow=shadow)


def _identity(session: Session, patient: Patient) -> str:
    return present.identity(present.profiles_of(session, patient))


def _turned_by(rollout: Rollout) -> Actor:
    return Actor(rollout.turned_by, rollout.turned_by_login)


def _send(
    session: Session, rollout: Rollout, member: RolloutPatient, patient: Patient, now: float
) -> None:
    shown = Member.FromString(member.plan)
    if member.version:  # it was taken back at a halt
        row = profile_store.find(session, patient, member.version)
    else:
        row = profile_store.add(
            session,
            patient,
            state=ProfileRecord.STATE_CANDIDATE,
            profile=member.profile,
            content_id=member.content_id,
            description=shown.after,
            setting=member.setting,
            has_learnt=member.has_learnt,
            rollout_id=rollout.id,
        )
        row.compared_revision = -1  # promoting it replays it beside what runs then
    member.state, member.version, member.profile = Member.STATE_SENT, row.version, b""
    rollout.sent_at = now
    if (by := _turned_by(rollout)) == steering.ITSELF:
        by = Actor(rollout.author, rollout.author_login)
    about = rollout.id, rollout.reason, shown.differences
    if rollout.shadow:
        row.replaced_version = patient.shadow_version
        activation.set_shadow(
            session, patient, row.version, Deed(by, N_("started a shadow"), *about)
        )
        return
    before = present.main_profile(session, patient)
    member.approved_automatically = patient.approve_automatically and not row.setting
    unusual = profile_history.taken_back(session, patient)
    history = monitoring.recent_alarms(session, patient.id, unusual, now)
    member.usual_alarms_per_day = usual_alarms_per_day(*history)
    if row.has_learnt and before.version:
        row.fitted_revision = profile_store.find(session, patient, before.version).fitted_revision
    activation.replace_running(session, patient, row, Deed(by, N_("pushed a profile"), *about))


def _recall(session: Session, rollout: Rollout, member: RolloutPatient, patient: Patient) -> None:
    is_undone = rollout.state == State.STATE_UNDONE
    if member.version != (patient.shadow_version if rollout.shadow else patient.active_version):
        member.state = Member.STATE_REPLACED if is_undone else Member.STATE_SENT
        return
    member.state = Member.STATE_UNDONE if is_undone else Member.STATE_WAITING
    action = N_("took back a shadow") if rollout.shadow else N_("took back a push")
    reason = "the rollout was undone" if is_undone else "the rollout has halted"
    if rollout.shadow:
        row = profile_store.find(session, patient, member.version)
        if is_undone and row.state in profile_history.WAITING:
            row.state = ProfileRecord.STATE_SUPERSEDED
        deed = Deed(_turned_by(rollout), action, rollout.id, reason)
        activation.set_shadow(session, patient, _shadow_before(session, patient, row), deed)
        return
    before, parameters = profile_history.replaced_version(session, patient), None
    if _content_id(session, patient, before) == member.base_content_id:
        pushed = Member.FromString(member.plan).differences
        parameters = [Difference(name=d.name, before=d.after, after=d.before) for d in pushed]
    has_run = any(device.running_version == member.version for device in patient.devices)
    has_run |= monitoring.seconds_under(session, patient.id, member.version) > 0
    deed = Deed(_turned_by(rollout), action, rollout.id, reason, parameters, never_ran=not has_run)
    automatic = member.approved_automatically or patient.approve_automatically
    activation.go_back(session, patient, before, deed, approve_automatically=automatic)


def _content_id(session: Session, patient: Patient, version: int) -> str:
    if version:
        return profile_store.find(session, patient, version).content_id
    return running.built_in_content_id(running.device_setting(patient))


def _shadow_before(session: Session, patient: Patient, row: StoredProfile) -> int:
    """The one that it replaced, if that still waits for a decision."""
    before = session.get(StoredProfile, (patient.id, row.replaced_version))
    if not before or before.version in profile_history.taken_back(session, patient, shadow=True):
        return 0
    return before.version if before.state in profile_history.WAITING else 0
