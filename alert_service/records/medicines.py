"""The rescue medicine that has been given, and the daily medicines over time."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session, object_session

from alert_service.model.alerts import Dose, Seizure
from alert_service.model.patients import Patient
from alert_service.storage.queries import IS_RECORDED, OF_ANY_KIND
from alert_service.storage.schema import MedicineChange
from alert_service.text import sort_key

_RECENT_SECONDS = 86400
IS_MEDICATED: ColumnElement[bool] = (OF_ANY_KIND.rescue_medicine != "") | OF_ANY_KIND.id.in_(
    select(Dose.seizure_id)
)


class Given(NamedTuple):
    """A dose, however it was noted."""

    at: float
    what: str
    seizure: Seizure
    dose: Dose | None
    """None if it was written in the diary, and `at` is only the seizure's onset."""


def given_for(seizure: Seizure) -> list[Given]:
    written = [Given(seizure.onset_at, seizure.rescue_medicine, seizure, None)]
    noted = [Given(dose.at, dose.what, seizure, dose) for dose in seizure.doses]
    return noted + written if seizure.rescue_medicine else noted


def recently_given(patient: Patient, now: float) -> list[Given]:
    """In the last day, for any seizure, with the newest first."""
    if now - patient.dosed_at > _RECENT_SECONDS or not (session := object_session(patient)):
        return []
    theirs = select(Seizure).where(Seizure.patient_id == patient.id, IS_RECORDED)
    written = theirs.where(IS_MEDICATED, Seizure.started_at > now - 2 * _RECENT_SECONDS)
    noted = theirs.join(Seizure.doses).where(Dose.at > now - _RECENT_SECONDS)
    seizures = dict.fromkeys([*session.scalars(written), *session.scalars(noted)])
    every = [given for seizure in seizures for given in given_for(seizure)]
    return sorted((each for each in every if now - each.at < _RECENT_SECONDS), key=lambda g: -g.at)


class DailyChange(NamedTuple):
    noted: MedicineChange
    dose_before: str


def daily_changes(session: Session, patient_id: str) -> list[DailyChange]:
    """Oldest first."""
    query = select(MedicineChange).filter_by(patient_id=patient_id)
    changes, doses = [], dict[str, str]()
    for noted in session.scalars(query.order_by(MedicineChange.day, MedicineChange.name)):
        changes.append(DailyChange(noted, doses.get(noted.name, "")))
        doses[noted.name] = noted.dose
    return changes


def taken_on(changes: Sequence[DailyChange], day: date) -> list[MedicineChange]:
    latest = {noted.name: noted for noted, _ in changes if noted.day <= day}
    return sorted((each for each in latest.values() if each.dose), key=lambda m: sort_key(m.name))
