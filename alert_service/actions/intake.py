"""Stores what a device says of its events. The caller holds the patient's lock."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import Session, joinedload, selectinload

from alert_service.actions import away, diary, digests
from alert_service.actions.labels import owe_labels
from alert_service.language.speech import N_
from alert_service.model import clusters, device_time, escalation, seizures, states
from alert_service.model.actor import BUTTON
from alert_service.model.alerts import Delivery, Emergency, Seizure, Sighting
from alert_service.model.kinds import Level, Purpose
from alert_service.model.patients import Device, Patient
from alert_service.model.states import State
from alert_service.people import device_phones
from alert_service.storage.audit import audit
from alert_service.storage.queries import seizures_near, sighting_of, within_a_cluster
from alert_service.storage.schema import Attempt
from onsetwatch.interval import Interval
from onsetwatch.v1.device_pb2 import Event, Status

_SIGHTINGS = (
    select(Sighting)
    .where(Sighting.device_id.in_(bindparam("device_ids")))
    .where(Sighting.event_id.in_(bindparam("event_ids")))
    .options(
        joinedload(Sighting.seizure).options(
            selectinload(Seizure.sightings),
            selectinload(Seizure.deliveries).joinedload(Delivery.channel),
        )
    )
)


class Arrival(NamedTuple):
    device: Device
    patient: Patient
    """Whose the device was when it saw this."""
    event: Event


def record_events(session: Session, arrivals: Sequence[Arrival], now: float) -> list[Seizure]:
    """Each is of another patient. Their rows are read together, in a few queries."""
    for arrival in arrivals:
        if not arrival.event.artificial:
            _note_live_eeg(session, arrival.patient)
    sightings = _sightings_for(session, arrivals, now)
    # The others are repeats from before their device changed hands.
    taken = [
        (arrival, sighting)
        for arrival, sighting in zip(arrivals, sightings, strict=True)
        if sighting.seizure.patient_id == arrival.patient.id
    ]
    spans = {
        patient.id: _span(sighting, event)
        for (_, patient, event), sighting in taken
        if seizures.is_alarm(event) or sighting.seizure.counts
    }
    nearby = seizures_near(session, spans)
    rung = [
        sighting.seizure
        for arrival, sighting in taken
        if _record(session, sighting, arrival, nearby.get(arrival.patient.id, []), now)
    ]
    live = [seizure.patient for seizure in rung if not seizure.arrived_late]
    recent = within_a_cluster(session, live, now)
    for seizure in rung:
        if seizure.arrived_late:
            digests.add(session, seizure, now)
        elif emergency := clusters.follow(seizure, recent[seizure.patient_id], now):
            session.add(emergency)
    return [sighting.seizure for sighting in sightings]


def _span(sighting: Sighting, event: Event) -> Interval:
    return Interval(-event.earlier_seconds, event.elapsed_seconds).shifted(sighting.started_at)


def _note_live_eeg(session: Session, patient: Patient) -> None:
    """The patient is real, so all that devices have seen until now was a trial."""
    if not patient.is_real:
        patient.is_real = True
        seen = update(Seizure).where(Seizure.patient_id == patient.id, Seizure.device_id != "")
        session.execute(seen.values(is_trial=True))
        for emergency in session.scalars(select(Emergency).filter_by(patient_id=patient.id)):
            emergency.take(states.WITHDRAW)
            escalation.drop(emergency)


def _sightings_for(session: Session, arrivals: Sequence[Arrival], now: float) -> list[Sighting]:
    """An event that has none yet is given one."""
    ids = {
        "device_ids": [arrival.device.id for arrival in arrivals],
        "event_ids": [arrival.event.event_id for arrival in arrivals],
    }
    stored = {(each.device_id, each.event_id): each for each in session.scalars(_SIGHTINGS, ids)}
    sightings = [
        stored.get((device.id, event.event_id))
        or seizures.new_sighting(device, patient, event, now)
        for device, patient, event in arrivals
    ]
    session.add_all(sightings)
    session.flush()
    return sightings


def _record(
    session: Session, sighting: Sighting, arrival: Arrival, others: list[Seizure], now: float
) -> bool:
    """Gives whether it has raised a seizure that had not rung before."""
    device, patient, event = arrival
    rung_before = [seizure for seizure in (sighting.seizure, *others) if seizure.has_rung]
    entries = [seizure for seizure in others if seizure.counts]
    happened_at = device_time.happened_at(device, event, now)
    is_from_away = _is_from_away(session, sighting, arrival)
    rung = device_phones.with_ids(patient, event.rung_phone_ids)
    is_first_told = not sighting.alarmed
    with _keeping_tuning_informed(session, sighting, others), session.no_autoflush:
        seizures.apply_event(
            sighting,
            event,
            happened_at,
            others,
            now,
            is_from_away=is_from_away,
            rung=rung,
            told_of_emergency=device_phones.with_ids(patient, event.emergency_phone_ids),
        )
        if event.kind == Event.KIND_ANSWERED:
            _note_answer(session, sighting, arrival, now)
        is_pressed = event.kind == Event.KIND_CANCELLED
        if is_pressed and seizures.cancel(sighting, event, happened_at, BUTTON.name, now):
            audit(session, now, BUTTON, N_("cancelled an alarm"), patient.id, sighting.seizure.id)
    if any(entry.state is State.JOINED for entry in entries):
        diary.recount_clusters(session, sighting.seizure, now)
    seizure = sighting.seizure
    for channel in rung if is_first_told else ():
        told = {"person": channel.person.name, "channel": f"{channel.label}, from the device"}
        at = sighting.started_at  # it does not say when
        session.add(Attempt(alert_id=seizure.id, at=at, purpose=Purpose.ALARM, error="", **told))
    return seizure.has_rung and not seizure.is_trial and seizure not in rung_before


def _is_from_away(session: Session, sighting: Sighting, arrival: Arrival) -> bool:
    _, patient, event = arrival
    if not (patient.away_until and seizures.is_alarm(event) and seizures.is_over(event, patient)):
        return False
    return away.was_away(session, patient.id, _span(sighting, event))


def _note_answer(session: Session, sighting: Sighting, arrival: Arrival, now: float) -> None:
    """It answers what the device rang for, and not what has rung since."""
    _, patient, event = arrival
    seizure, phones = sighting.seizure, device_phones.with_ids(patient, [event.answering_phone_id])
    is_latest = sighting in seizures.latest_of_each_device(seizure)
    is_covered = seizure.level is Level.ALARM or event.answers_emergency
    if phones and is_latest and seizure.unanswered and is_covered:
        person = phones[0].person
        escalation.answer(seizure, Purpose.ANSWERED, person.name, person.id, now)
        audit(session, now, person.as_actor, N_("acknowledged"), patient.id, seizure.id)


def outgrown_sighting(session: Session, device: Device, status: Status) -> Sighting | None:
    """The one that this heartbeat names as going on, if it says more than is known of it."""
    if not status.event_id:
        return None
    is_covered = Seizure.called_off_at.is_not(None) | (Seizure.state == State.ENDED)
    query = sighting_of(device.id, status.event_id).where(Sighting.ended_at.is_(None))
    is_longer = Sighting.seconds < status.event_seconds
    return session.scalar(query.where(Sighting.alarmed, is_covered | is_longer))


def record_heartbeat(session: Session, device: Device, status: Status, now: float) -> None:
    """It shows how long a seizure has gone on, even one that people think false or over."""
    if device.status and not device.last_status.artificial:
        _note_live_eeg(session, device.patient)
    if (sighting := outgrown_sighting(session, device, status)) and device.last_seen_at:
        with _keeping_tuning_informed(session, sighting, []):
            seizures.apply_heartbeat(sighting, status, device.last_seen_at, now)


@contextmanager
def _keeping_tuning_informed(
    session: Session, sighting: Sighting, others: list[Seizure]
) -> Iterator[None]:
    """Tuning must not keep a verdict that is outgrown, nor count one seizure as two."""
    labelled = {
        part: (seizure.id, seizure.verdict)
        for seizure in (sighting.seizure, *others)
        if seizure.verdict
        for part in seizure.sightings
    }
    yield
    seizure = sighting.seizure
    label = seizure.id, seizure.verdict
    outdated = [part for part in seizure.sightings if labelled.get(part, label) != label]
    owe_labels(session, seizure, outdated)
