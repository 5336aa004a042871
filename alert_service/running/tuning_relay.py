"""Calls that are owed to the tuning service. They wait in the database, so alarms never wait."""

import logging
from typing import Any

import grpc
from sqlalchemy import delete, select

from alert_service.model.patients import Patient
from alert_service.storage.schema import TuningCall
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.tuning_client import TuningClient, explain
from onsetwatch.v1 import tuning_pb2

log = logging.getLogger(__name__)
_HOPELESS = (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.NOT_FOUND)


def call_about_patient(
    database: Database,
    client: TuningClient,
    method: str,
    request: Any,
    timeout: float,
    user: str = "",
    login: str = "",
) -> Any:
    """If the patient is enrolled here and the tuning service does not know them, it is told.

    With a `user`, the tuning service notes what the call changes for the audit trail.
    """
    try:
        return client.call(method, request, timeout, user, login)
    except grpc.RpcError as error:
        if error.code() != grpc.StatusCode.NOT_FOUND:
            raise
        with database.read() as session:
            if not session.get(Patient, request.patient_id):
                raise
    introduction = tuning_pb2.UpdatePatientRequest(patient_id=request.patient_id)
    client.call("UpdatePatient", introduction, timeout)
    return client.call(method, request, timeout, user, login)


def relay(database: Database, client: TuningClient) -> float | None:
    """Make the calls in order. Each may be repeated without harm. It may rest if none is left."""
    with database.read() as session:
        calls = session.scalars(select(TuningCall).order_by(TuningCall.id).limit(200)).all()
    for call in calls:
        request = getattr(tuning_pb2, f"{call.method}Request").FromString(call.request)
        try:
            call_about_patient(database, client, call.method, request, timeout=5)
        except grpc.RpcError as error:
            if error.code() not in _HOPELESS:
                return 0
            log.error("the tuning service refused %s: %s", call.method, explain(error))
        with database.write() as session:
            session.execute(delete(TuningCall).filter_by(id=call.id))
        if call.method == "DeletePatient":
            database.scrub()
    return 0 if calls else None
