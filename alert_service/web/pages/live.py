"""The home page, and the state that keeps every page's alarms and status up to date."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from sqlalchemy import Double, Select, bindparam, func, select, true, update
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session, joinedload, selectinload

from alert_service.language.speech import present_language, switch_to
from alert_service.model.alerts import Alert
from alert_service.model.escalation import can_be_paused
from alert_service.model.faults import MANY
from alert_service.model.kinds import EQUIPMENT_KINDS, MEDICAL_KINDS, Kind, Level
from alert_service.model.patients import Device, Patient, Person, Step
from alert_service.model.watching import DeviceState, off_device, patient_state
from alert_service.people import access, phones
from alert_service.people.access import User
from alert_service.records import board
from alert_service.running.service import AlertService
from alert_service.storage.queries import IS_LISTED, OF_ANY_KIND
from alert_service.web.cookies import cookie_name, csrf_token
from alert_service.web.dependencies import AnyUser, NotLoggedInError, Service
from alert_service.web.polling import alike, keep
from alert_service.web.rendering import fill, page

router = APIRouter()
_MOST_CARDS = 4  # more patients get a board
_MOST_ALERTS = 1000
_MOST_SCREENS = 30
_TRACE_SECONDS = 60
_TRACE_UV = 250  # between the rows
_NOW = bindparam("now", type_=Double)
_LATELY = (
    select(Alert)
    .where(Alert.patient_id.in_(bindparam("ids")), Alert.kind == Kind.SEIZURE, IS_LISTED)
    .where(
        Alert.started_at > _NOW - 86400,
        (Alert.level != Level.WARNING)
        | (Alert.ended_at.is_(None) & (Alert.started_at > _NOW - 900)),
    )
    .order_by(Alert.started_at)
)
_CARED_FOR = select(Step.patient_id).where(Step.person_id == bindparam("person_id"))
_FAMILY = (
    select(Patient).where(Patient.id.in_(bindparam("ids"))).options(joinedload(Patient.devices))
)


@cache
def _unanswered(is_staff: bool) -> Select[Alert]:
    query = select(Alert).where(
        Alert.unanswered,
        OF_ANY_KIND.only_channel_id.is_(None),  # that must be answered on its phone
        true() if is_staff else Alert.patient_id.in_(_CARED_FOR),
    )
    query = query.options(joinedload(Alert.patient), selectinload(Alert.deliveries))
    query = query.order_by(Alert.kind.not_in(MEDICAL_KINDS), Alert.started_at.desc())
    return query.limit(_MOST_ALERTS)


def _anyone_like(user: User) -> User:
    return User("", role=user.role, zone=user.zone)


def _trace(service: AlertService, device: Device) -> list[tuple[str, str]]:
    """Each channel's name, and its points for an SVG that is 400 wide and 40 high a row."""
    drawn, trace = [], service.watchdog.trace_of(device) or device.last_status.trace
    for row, line in enumerate(trace.lines[:4]):
        samples = line.samples_uv[:1024]
        heights = 40 * row + 20 - np.clip(40 * np.array(samples) / _TRACE_UV, -30, 30)
        points = _across(len(samples)) % tuple(heights.tolist())
        drawn.append((line.channel[:12], points))
    return drawn


@lru_cache(maxsize=4)
def _across(count: int) -> str:
    return " ".join(f"{400 * place / count:.1f},%.1f" for place in range(count))


def _ask_for_traces(service: AlertService, patients: list[Patient], now: float) -> None:
    """Of the devices whose trace another service has heard, or that of a large fleet."""
    for device in (device for patient in patients for device in patient.devices):
        is_lacking = device.last_status.HasField("trace") and not service.watchdog.trace_of(device)
        until = device.trace_wanted_until or 0
        if is_lacking and until < now + _TRACE_SECONDS / 2 and device.is_heard(now):
            wanted = update(Device).filter_by(id=device.id)
            with suppress(DBAPIError), service.database.write(durable=False) as session:
                session.execute(wanted.values(trace_wanted_until=now + _TRACE_SECONDS))


def _patients(
    service: AlertService,
    request: Request,
    session: Session,
    user: User,
    family: Sequence[Patient],
    alerts: list[Alert],
    search: str,
    now: float,
) -> str:
    going_on = board.going_on(session, user, now)
    if len(family) == 1 and not (search or user.is_staff):
        patients = list(family)
    else:
        tiles = board.tiles(session, user, [*alerts, *going_on], search, now)
        if len(tiles) > _MOST_CARDS:
            return fill(request, "live/board", _anyone_like(user), tiles=tiles)
        patients = [tile.patient for tile in tiles]
    _ask_for_traces(service, patients, now)
    asked = {"ids": [patient.id for patient in patients], "now": now}
    return fill(
        request,
        "live/cards",
        user,
        patients=patients,
        alerts=alerts,
        going_on={alert.patient_id: alert for alert in reversed(going_on)},
        latest={alert.patient_id: alert for alert in session.scalars(_LATELY, asked)},
        changes=board.detector_changes(session, patients, now),
        answered_faults=board.answered_faults(session, patients),
        trace=partial(_trace, service),
    )


def _many_alike(alerts: list[Alert]) -> list[list[Alert]]:
    """A group for each fault that many patients have, with its newest first."""
    newest_first = sorted(alerts, key=lambda alert: -alert.received_at)
    by_kind = ([alert for alert in newest_first if alert.kind is kind] for kind in EQUIPMENT_KINDS)
    return [same for same in by_kind if len({alert.patient_id for alert in same}) >= MANY]


def _alarm(
    request: Request, session: Session, user: User, sounding: list[Alert], now: float
) -> str:
    """A seizure that has been answered keeps its timer and its care plan above any fault."""
    groups = _many_alike(sounding)
    grouped_kinds = {group[0].kind for group in groups}
    single = [alert for alert in sounding if alert.kind not in grouped_kinds]
    covers_others = any(alert.kind is not Kind.SEIZURE for alert in sounding)
    going_on = board.going_on(session, user, now) if covers_others else []
    return fill(
        request,
        "live/alarm",
        _anyone_like(user),
        alerts=single[:_MOST_SCREENS],
        count=len(single) + len(groups),
        groups=groups,
        answered=[seizure for seizure in going_on if seizure not in sounding][:_MOST_CARDS],
    )


def _paused(session: Session, user: User, family: Sequence[Patient], now: float) -> list[Patient]:
    if family and not user.is_staff:
        return [patient for patient in family if patient.paused_until > now]
    query = select(Patient).where(Patient.id.in_(user.patient_ids()), Patient.paused_until > now)
    return list(session.scalars(query.limit(5)))


def snapshot(
    service: AlertService, request: Request, user: User, search: str | None
) -> dict[str, Any]:
    """The parts of the page that are alive. With `search` None it leaves out the patients.

    Only the cards may say anything of the reader, as the rest is given to others too.
    """
    now = service.transactions.clock()
    with service.database.read() as session:
        who = {"person_id": user.person_id}
        alerts = sorted(session.scalars(_unanswered(user.is_staff), who), key=board.urgency)
        cared_for = set(session.scalars(_CARED_FOR, who))
        # Staff see everyone's seizures, but a ward's low batteries must not take the screen.
        sounding = [
            alert
            for alert in alerts
            if (not can_be_paused(alert) or alert.patient.paused_until <= now)
            and (alert.kind.medical or alert.patient_id in cared_for)
        ]
        family: Sequence[Patient] = []
        if 0 < len(cared_for) <= _MOST_CARDS:
            family = session.scalars(_FAMILY, {"ids": list(cared_for)}).unique().all()
        parts = {
            "now": now,
            "healthy": service.health.escalates,
            "banners": fill(
                request,
                "live/banners",
                _anyone_like(user),
                unreached=[alert for alert in alerts if alert.reached_nobody],
                paused=_paused(session, user, family, now),
                off=[patient for patient in family if off_device(patient.devices, now)],
                out_of_reach=[
                    patient
                    for patient in family
                    if patient_state(patient.devices, now) is DeviceState.OUT_OF_REACH
                ],
                of_others=_many_alike([a for a in alerts if a.patient_id not in cared_for]),
                deaf=not service.health.hears_devices,
                disk_problem=service.health.disk_problem,
            ),
            "alarm": sounding and _alarm(request, session, user, sounding, now),
        }
        if search is not None:
            parts["cards"] = _patients(service, request, session, user, family, alerts, search, now)
    return parts


@router.get("/")
def home(service: Service, request: Request, user: AnyUser, search: str = "") -> Response:
    with service.database.read() as session:
        count = session.scalar(
            select(func.count()).select_from(user.patient_ids().distinct().subquery())
        )
        person = session.get(Person, user.person_id or "")
        lacks_phone = bool(person and phones.needs_setting_up(person))
        failing = [channel for channel in (person.channels if person else []) if channel.failure]
        has_known_topic = bool(person and any(channel.known_to for channel in person.channels))
    cards = snapshot(service, request, user, search)["cards"]
    is_ward = (count or 0) > _MOST_CARDS
    return page(
        request,
        "home",
        user,
        cards=cards,
        count=count,
        is_ward=is_ward,
        search=search,
        lacks_phone=lacks_phone,
        has_known_topic=has_known_topic,
        failing=failing,
    )


@router.get("/live/state")
def state(
    service: Service, request: Request, search: str | None = None, patient: str = ""
) -> Response:
    """Pages ask every second. A stream each would use up the six connections that a browser has."""
    now, token = service.transactions.clock(), request.cookies.get(cookie_name(service), "")
    with service.database.read() as session:
        if not (login := access.find_login(session, token, now)):
            raise NotLoggedInError
        user = User.of(login.person)
        switch_to(login.person.language)
        if patient:
            user.patient(session, patient)
        shown = [] if search is None else session.scalars(user.patient_ids().distinct()).all()
        # Staff all see every patient. They differ in whose faults sound on their screen.
        who = {"person_id": user.person_id}
        whose = frozenset(session.scalars(_CARED_FOR, who)) if user.is_staff else user.person_id
    has_cards = search is not None and (bool(search) or len(shown) <= _MOST_CARDS)
    keep(request, shown if has_cards else ())
    if login.expires_at < now + access.LOGIN_SECONDS - 86400:  # a screen in use stays logged in
        with service.database.write() as session:
            session.merge(login).expires_at = now + access.LOGIN_SECONDS
    viewer = {"viewer": f"{user.person_id} {user.role}", "csrf": csrf_token(service, request)}
    make = partial(snapshot, service, request, user, search)
    view = user.role, whose, present_language(), user.zone.name, user.zone.earlier, search
    return JSONResponse((make() if has_cards else alike(request, view, make)) | viewer)
