"""The diary, the summary for the doctor, and the review of one event."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from alert_service.actions.reports import MERGED_ACTION
from alert_service.model.kinds import Kind, SeizureType
from alert_service.records import board
from alert_service.records.audit import history_of
from alert_service.records.diary import MOST_DAYS, Diary
from alert_service.web.api.alerts import detail_of
from alert_service.web.dependencies import AnyUser, Service
from alert_service.web.polling import keep
from alert_service.web.rendering import page
from alert_service.wording.tuning import TuningNotes, monitored_hours, tuning_notes

router = APIRouter()
Days = Annotated[int, Query(ge=1, le=MOST_DAYS)]


@router.get("/patients/{patient_id}")
@router.get("/patients/{patient_id}/summary")
def diary(
    service: Service,
    request: Request,
    user: AnyUser,
    patient_id: str,
    days: Days = 30,
    older: bool = False,
) -> Response:
    template = "summary" if request.url.path.count("/") == 3 else "diary"
    with service.database.read() as session:
        patient = user.patient(session, patient_id)
        now = service.transactions.clock()
        monitored = monitored_hours(service.tuning, patient_id, now - (days + 1) * 86400)
        entries = Diary(session, patient_id, days, user.zone, now, monitored)
        return page(
            request,
            template,
            user,
            patient=patient,
            diary=entries,
            older=older,
            notes=tuning_notes(service.tuning, session, patient_id),
        )


@router.get("/alerts/{alert_id}")
def review(service: Service, request: Request, user: AnyUser, alert_id: str) -> Response:
    with service.database.read() as session:
        alert = user.alert(session, alert_id)
        attempts = detail_of(session, alert).attempts
        history = history_of(session, alert) if alert.kind is Kind.SEIZURE else []
        is_past = alert.ended_at and not alert.unanswered  # a live alarm's page waits for nothing
        if not is_past:
            keep(request)
        notes = (
            tuning_notes(service.tuning, session, alert.patient_id) if is_past else TuningNotes()
        )
        return page(
            request,
            "review",
            user,
            alert=alert,
            patient=alert.patient,
            attempts=attempts,
            present=board.present(session, user, alert, service.transactions.clock()),
            history=history,
            is_merged=any(entry.action == MERGED_ACTION for entry in history),
            seizure_types=SeizureType,
            notes=notes,
        )
