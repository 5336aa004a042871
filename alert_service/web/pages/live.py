"""The home page, and the stream that keeps every page's alarm and status up to date."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session, joinedload, selectinload

from alert_service.people import access
from alert_service.people.access import User
from alert_service.rules.escalation import can_be_paused
from alert_service.service import AlertService
from alert_service.storage.schema import MEDICAL_KINDS, Alert, Device, Kind, Level, Patient, Step
from alert_service.web.dependencies import AnyUser, Service, cookie_name
from alert_service.web.rendering import fill, page
from onsetwatch.v1.device_pb2 import Status

router = APIRouter()
_MAX_CARDS = 24
_MAX_ALERTS = 200
_TRACE_UV = 250  # between the rows


def _trace(device: Device) -> list[tuple[str, str]]:
    """Each channel's name, and its points for an SVG that is 400 wide and 40 high a row."""
    drawn = []
    for row, line in enumerate(Status.FromString(device.status).trace.lines[:4]):
        samples = line.samples_uv[:1024]
        heights = (40 * row + 20 - max(-30, min(30, 40 * uv / _TRACE_UV)) for uv in samples)
        drawn.append(
            (
                line.channel[:12],
                " ".join(f"{400 * i / len(samples):.1f},{y:.1f}" for i, y in enumerate(heights)),
            )
        )
    return drawn


def _cards(
    session: Session, user: User, alerts: list[Alert], search: str, now: float
) -> dict[str, Any]:
    """Those who need attention come first, since a clinic has more than fit on a page."""
    query = select(Patient).where(Patient.id.in_(user.patient_ids()))
    if search := search.replace("\0", ""):
        query = query.where(
            Patient.name.icontains(search, autoescape=True) | (Patient.id == search)
        )
    calling = Patient.id.in_({alert.patient_id for alert in alerts})
    troubled = Patient.id.in_(select(Device.patient_id).where(Device.faults != "{}"))
    ordered = query.order_by(calling.desc(), troubled.desc(), Patient.name).limit(_MAX_CARDS)
    patients = session.scalars(
        ordered.options(selectinload(Patient.devices), selectinload(Patient.steps))
    ).all()
    lately = select(Alert).where(
        Alert.patient_id.in_([patient.id for patient in patients]),
        Alert.kind == Kind.SEIZURE,
        Alert.started_at > now - 86400,
        (Alert.level != Level.WARNING)
        | (Alert.ended_at.is_(None) & (Alert.started_at > now - 900)),
    )
    return {
        "patients": patients,
        "latest": {
            alert.patient_id: alert for alert in session.scalars(lately.order_by(Alert.started_at))
        },
        "more": (session.scalar(select(func.count()).select_from(query.subquery())) or 0)
        - len(patients),
        "trace": _trace,
    }


def snapshot(
    service: AlertService, request: Request, user: User, search: str | None
) -> dict[str, Any]:
    """The parts of the page that are alive. With `search` None it leaves out the cards."""
    now = service.transactions.clock()
    query = select(Alert).where(Alert.unanswered, Alert.patient_id.in_(user.patient_ids()))
    query = query.options(joinedload(Alert.patient), selectinload(Alert.deliveries))
    urgency = (Alert.level != Level.EMERGENCY, Alert.kind.not_in(MEDICAL_KINDS), Alert.started_at)
    with service.database.read() as session:
        alerts = list(session.scalars(query.order_by(*urgency).limit(_MAX_ALERTS)))
        own = set(session.scalars(select(Step.patient_id).filter_by(person_id=user.person_id)))
        # Staff see everyone's seizures, but a ward's low batteries must not take the screen.
        sounding = [
            alert
            for alert in alerts
            if (not can_be_paused(alert) or alert.patient.paused_until <= now)
            and (alert.kind.medical or alert.patient_id in own)
        ]
        paused = select(Patient).where(
            Patient.id.in_(user.patient_ids()), Patient.paused_until > now
        )
        off = select(Patient).where(Patient.id.in_(own), Patient.off_since > 0)
        parts = {
            "now": now,
            "healthy": service.escalates,
            "banners": fill(
                request,
                "live/banners",
                user,
                unreached=[alert for alert in alerts if alert.reached_nobody],
                paused=session.scalars(paused.limit(5)).all(),
                off=session.scalars(off.limit(5)).all(),
                deaf=not service.round_trip.broker_works,
                disk_problem=service.disk_problem,
            ),
            "alarm": sounding
            and fill(request, "live/alarm", user, alert=sounding[0], others=len(sounding) - 1),
        }
        if search is not None:
            parts["cards"] = fill(
                request,
                "live/cards",
                user,
                alerts=alerts,
                **_cards(session, user, alerts, search, now),
            )
    return parts


@router.get("/")
def home(service: Service, request: Request, user: AnyUser, search: str = "") -> Response:
    with service.database.read() as session:
        count = session.scalar(
            select(func.count()).select_from(user.patient_ids().distinct().subquery())
        )
    cards = snapshot(service, request, user, search)["cards"]
    return page(request, "home", user, cards=cards, count=count, search=search)


@router.get("/live")
def live(service: Service, request: Request, user: AnyUser, search: str | None = None) -> Response:
    """A message every second. The page alarms when they stop, so none is sent on a failure."""
    token = request.cookies.get(cookie_name(service), "")

    def next_message() -> str | None:
        now = service.transactions.clock()
        with service.database.read() as session:
            if not (login := access.find_login(session, token, now)):
                return None
            current = User.of(login.person)
        if login.expires_at < now + access.LOGIN_SECONDS - 86400:  # a screen in use stays logged in
            with service.database.write() as session:
                session.merge(login).expires_at = now + access.LOGIN_SECONDS
        return json.dumps(snapshot(service, request, current, search))

    async def messages() -> AsyncIterator[str]:
        yield "retry: 1000\n\n"
        with suppress(DBAPIError):
            while not request.app.state.stopping.is_set() and (
                message := await run_in_threadpool(next_message)
            ):
                yield f"data: {message}\n\n"
                await asyncio.sleep(1)

    return StreamingResponse(
        messages(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"}
    )
