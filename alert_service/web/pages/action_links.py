"""The links in a notification. A GET only shows a button, as mail scanners follow links."""

from urllib.parse import urlsplit

from fastapi import APIRouter, Request, Response
from sqlalchemy.orm import Session

from alert_service.delivery.messages import ACTION_NAMES, PAUSE_MINUTES
from alert_service.people.access import User
from alert_service.people.links import Action
from alert_service.service import AlertService
from alert_service.storage.schema import Alert, Person, Verdict
from alert_service.web.dependencies import Service, visible_alert
from alert_service.web.rendering import page
from onsetwatch.errors import NotFoundError

router = APIRouter()


def _open(
    service: AlertService, session: Session, token: str, action: str
) -> tuple[Action, User, Alert]:
    grant = service.links.read(token)
    person = session.get(Person, grant.person_id)
    if not person or grant.action not in ACTION_NAMES or grant.action != action:
        raise NotFoundError("this link is not valid")
    user = User.of(person)
    return grant.action, user, visible_alert(session, user, grant.subject)


def _show(
    service: AlertService, request: Request, token: str, action: str, *, done: bool
) -> Response:
    with service.database.read() as session:
        granted, user, alert = _open(service, session, token, action)
        label, person_id = ACTION_NAMES[granted], user.person_id or ""
        return page(
            request,
            "action",
            None,
            alert=alert,
            action=granted,
            label=label,
            done=done,
            over_link=urlsplit(service.links.make(Action.OVER, person_id, alert.id)).path,
            zone=user.time_zone,
        )


@router.get("/a/{token}/{action}")
def offer(service: Service, request: Request, token: str, action: str) -> Response:
    return _show(service, request, token, action, done=False)


@router.post("/a/{token}/{action}")
def act(service: Service, request: Request, token: str, action: str) -> Response:
    with service.database.read() as session:
        granted, user, alert = _open(service, session, token, action)
    if granted is Action.ACKNOWLEDGE:
        service.transactions.acknowledge(alert.id, user)
    elif granted is Action.FALSE_ALARM:
        service.transactions.judge(alert.id, Verdict.FALSE_ALARM, user)
    elif granted is Action.OVER:
        service.transactions.say_over(alert.id, user)
    elif granted is Action.OFF:
        service.transactions.set_headset_off(alert.patient_id, user, off=True)
    else:
        service.transactions.pause(alert.patient_id, PAUSE_MINUTES, user)
    return _show(service, request, token, action, done=True)
