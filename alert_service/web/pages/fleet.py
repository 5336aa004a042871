"""The pages for devices, pushes, rollouts and shadows."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, HTTPException, Query, Request, Response

from alert_service.text import sort_key
from alert_service.web.api import fleet
from alert_service.web.api.shadows import VersionOrPresent
from alert_service.web.api.tuning import Skip, ask_about
from alert_service.web.dependencies import AnyUser, Service, Staff, check_patient
from alert_service.web.rendering import page
from alert_service.web.rollout_groups import grouped
from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.detectors.methods import METHODS

router = APIRouter()
T = TypeVar("T")


def _or_problem(fetch: Callable[[], T]) -> tuple[T | None, HTTPException | None]:
    """The page says what is wrong, and a page that refreshes comes back by itself."""
    try:
        return fetch(), None
    except HTTPException as error:
        return None, error


@router.get("/devices")
def devices(
    service: Service, request: Request, user: Staff, wanted: Annotated[fleet.DeviceFilter, Query()]
) -> Response:
    patients = fleet.visible_patients(service, user)
    found, problem = _or_problem(lambda: fleet.fetch_devices(service, patients, wanted))
    values: dict[str, Any] = {"patients": patients, "found": found, "problem": problem}
    query = wanted.model_dump(exclude_defaults=True, exclude={"skip"})
    return page(request, "fleet/devices", user, wanted=wanted, query=query, **values)


@router.get("/push")
def push(service: Service, request: Request, user: Staff, patient: str = "") -> Response:
    if patient:
        check_patient(service, user, patient)
    ids = fleet.ids_with_a_device(service, user) | {patient}
    patients = [each for each in fleet.visible_patients(service, user).items() if each[0] in ids]
    return page(
        request,
        "fleet/push",
        user,
        patients=sorted(patients, key=lambda each: (each[0] != patient, sort_key(each[1].name))),
        chosen=patient,
        settings=SETTINGS,
        methods=[name for name, method in METHODS.items() if method.default],
        problem=_or_problem(lambda: fleet.fetch_rollouts(service, 2**31 - 1))[1],
    )


@router.get("/rollouts")
def rollouts(service: Service, request: Request, user: Staff, skip: Skip = 0) -> Response:
    found, problem = _or_problem(lambda: fleet.fetch_rollouts(service, skip))
    return page(request, "fleet/rollouts", user, found=found, problem=problem, skip=skip)


@router.get("/rollouts/{rollout_id}")
def rollout(
    service: Service,
    request: Request,
    user: Staff,
    rollout_id: str,
    change: str = "",
    skip: Skip = 0,
) -> Response:
    patients = fleet.visible_patients(service, user)
    fetched, problem = _or_problem(lambda: fleet.fetch_rollout(service, patients, rollout_id))
    found, others = fetched or (None, 0)
    groups = grouped(found.patients if found else ())
    return page(
        request,
        "fleet/rollout",
        user,
        rollout=found,
        problem=problem,
        others=others,
        patients=patients,
        groups=[group for group in groups if change in ("", group.key)],
        change=change,
        skip=skip,
    )


@router.get("/patients/{patient_id}/shadow")
def shadow(
    service: Service,
    request: Request,
    user: AnyUser,
    patient_id: str,
    version: VersionOrPresent = 0,
) -> Response:
    found, problem = _or_problem(
        lambda: ask_about(service, user, patient_id, "GetShadow", version=version)
    )
    with service.database.read() as session:
        patient = user.patient(session, patient_id)
        return page(request, "fleet/shadow", user, patient=patient, shadow=found, problem=problem)


@router.get("/patients/{patient_id}/shadow/{event_id}")
def finding(
    service: Service,
    request: Request,
    user: AnyUser,
    patient_id: str,
    event_id: str,
    at: Annotated[int, Query(ge=0, lt=2**32)],
    version: VersionOrPresent = 0,
) -> Response:
    with service.database.read() as session:
        patient = user.patient(session, patient_id)
        values: dict[str, Any] = {"event_id": event_id, "at": at, "version": version}
        return page(request, "fleet/finding", user, patient=patient, **values)
