"""The links in a notification. A GET only shows a button, as mail scanners follow links."""

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from fastapi.responses import RedirectResponse

from alert_service.actions import answers
from alert_service.language.speech import _, switch_to
from alert_service.model.alerts import Alert
from alert_service.model.patients import Person
from alert_service.people.links import Action, Grant
from alert_service.records import board
from alert_service.running.service import AlertService
from alert_service.web.dependencies import Service
from alert_service.web.polling import keep
from alert_service.web.rendering import page
from alert_service.wording.messages import action_name
from onsetwatch.errors import NotFoundError

router = APIRouter()


def _read(service: AlertService, token: str, action: str) -> Grant:
    if (grant := service.links.read(token)).action != action:
        raise NotFoundError(_("this link is not valid"))
    return grant


def _show(service: AlertService, request: Request, grant: Grant, *, was_stale: bool) -> Response:
    def link(action: Action, alert: Alert) -> str:
        """It expires with the link that led here."""
        return service.links.path(replace(grant, action=action, alert_id=alert.id))

    with service.database.read() as session:
        user, alert = answers.open_grant(session, grant)
        switch_to(session.get_one(Person, grant.person_id).language)
        now = service.transactions.clock()
        action = answers.as_of_now(grant.action, alert, now)
        return page(
            request,
            "action",
            None,
            alert=alert,
            present=board.present(session, user, alert, now),
            action=action,
            label=action_name(action),
            own_link=link(grant.action, alert),
            own_version=answers.version_of(grant.action, alert),
            is_left=answers.is_left_to_do(session, grant, alert, now),
            was_stale=was_stale,
            link=link,
            zone=user.zone,
        )


@router.get("/a/{token}/{action}")
def offer(
    service: Service, request: Request, token: str, action: str, stale: bool = False
) -> Response:
    keep(request)
    return _show(service, request, _read(service, token, action), was_stale=stale)


@router.post("/a/{token}/{action}")
def act(
    service: Service,
    request: Request,
    token: str,
    action: str,
    seen: Annotated[str | None, Form(max_length=2000)] = None,
) -> Response:
    """The link's own page is sent on to a GET, so that a reload presses nothing."""
    is_done = answers.carry_out(service.transactions, grant := _read(service, token, action), seen)
    if seen is None:
        return _show(service, request, grant, was_stale=not is_done)
    return RedirectResponse(service.links.path(grant) + ("" if is_done else "?stale=1"), 303)
