"""Named tokens, their rights, health and reflection, on a real tuning service."""

import threading
from contextlib import closing
from unittest.mock import Mock

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from onsetwatch.runtime import tokens
from onsetwatch.runtime.tokens import Right
from onsetwatch.runtime.tuning_client import (
    ALERT_SERVICE_KEY,
    LOGIN_KEY,
    USER_KEY,
    TuningClient,
    request_for,
)
from onsetwatch.v1 import tuning_pb2 as pb
from tests.stack import Stack
from tuning_service.server.api import rights
from tuning_service.server.api.callers import BadTokenError, Call, caller_of
from tuning_service.server.api.grpc_server import SERVICES
from tuning_service.server.storage.changes import Actor

Code = grpc.StatusCode
METHODS = [method for service in SERVICES for method in service.methods]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack"), services=["tuning"]) as stack:
        stack.grpc("UpdatePatient", patient_id="sam")
        yield stack


def client_with(stack, secret):
    return stack.enter_context(closing(TuningClient(stack.client.address, secret)))


def named(stack, name, *may):
    return client_with(stack, tokens.add(stack.site, name, may))


def outcome(client, method, request=None, **fields):
    try:
        answer = client.call(method, request or request_for(method, **fields))
        if isinstance(answer, grpc.Call):
            list(answer)
    except grpc.RpcError as error:
        return error.code(), error.details()
    return Code.OK, ""


def allowed(client):
    """With an empty request, which changes nothing."""
    return {
        method.name
        for method in METHODS
        if outcome(client, method.name, iter([]) if method.client_streaming else None)[0]
        not in (Code.PERMISSION_DENIED, Code.UNAUTHENTICATED)
    }


def test_each_token_may_call_just_what_its_rights_cover(stack):
    every = {method.name for method in METHODS}
    assert rights.NEEDED.keys() == every | {"ServerReflectionInfo"}
    with pytest.raises(rights.DeniedError):
        rights.require([*Right, *rights.Reserved], "GetAnythingNew", None)
    reads = {name for name in every if name.startswith(("Get", "List", "Watch", "Export"))}
    tunes = {"LabelEvent", "ReportSeizure", "UploadRecording", "UpdateRecording", "StartJob"}
    tunes |= {"CancelJob", "RejectProfile", "UpdatePatient"}
    pushes = {f"{verb}Rollout" for verb in ("Plan", "Start", "Continue", "Halt", "Undo")}
    pushes |= {"ApproveProfile", "RollBack", "SetSensitivity", "SetShadow", "WithdrawUpgrade"}
    assert allowed(named(stack, "reader")) == reads
    assert allowed(named(stack, "tuner", Right.TUNE)) == reads | tunes
    assert allowed(named(stack, "pusher", Right.PUSH)) == reads | pushes
    assert allowed(stack.client) == every - {"CollectChanges"}
    assert allowed(client_with(stack, stack.site.key(ALERT_SERVICE_KEY))) == every
    assert allowed(client_with(stack, "reader.mistyped")) == set()


def test_approving_automatically_takes_the_right_to_push(stack):
    def update(client, **settings):
        return outcome(client, "UpdatePatient", patient_id="sam", settings=settings)

    tuner, pusher = named(stack, "t", Right.TUNE), named(stack, "p", Right.PUSH)
    code, words = update(tuner, approve_automatically=True)
    assert code == Code.PERMISSION_DENIED and "right to push" in words
    assert (
        "right to tune" in update(pusher, approve_automatically=True, tune_automatically=False)[1]
    )
    assert update(pusher, approve_automatically=True)[0] == Code.OK
    both = {"settings": {"approve_automatically": True}, "false_alarms_per_day": 9}
    assert "right to tune" in outcome(pusher, "UpdatePatient", patient_id="sam", **both)[1]
    assert update(tuner, approve_automatically=False)[0] == Code.OK


def test_the_commands_use_the_token_that_is_set_until_it_is_revoked(
    stack, command, refused, monkeypatch
):
    data = "--data", stack.site.folder
    secret = command("token", "add", "script", "--may", "read", "--may", "tune", *data)[1]
    assert secret.strip()[-20:] not in (stack.site.folder / "tokens/script").read_text()
    assert "script  may read, tune" in command("token", "list", *data)[1]
    assert "already" in refused("token", "add", "script", "--may", "push", *data)
    assert "letters" in refused("token", "add", "a name", "--may", "push", *data)
    assert "no token" in refused("token", "revoke", "scrip", *data)
    assert command("token", *data, "grpc")[1].strip() == stack.site.key("grpc")
    assert command("token", "api", *data)[1].strip() == stack.site.key("api")
    monkeypatch.setenv("ONSETWATCH_TOKEN", secret)
    assert command("tuning", "status", "sam", *data)[0] == 0
    assert "right to push" in refused("tuning", "rollback", "sam", *data)
    command("token", "revoke", "script", *data)
    assert "revoked" in refused("tuning", "status", "sam", *data)
    assert "script  revoked" in command("token", "list", *data)[1]
    monkeypatch.setenv("ONSETWATCH_TOKEN", "")
    assert "holds no token" in refused("tuning", "status", "sam", *data)


def test_a_revocation_ends_an_upload_that_has_begun(stack):
    client, has_begun = named(stack, "uploader", Right.TUNE), threading.Event()

    def parts():
        yield pb.UploadRecordingRequest(
            header={"patient_id": "sam", "name": "a.edf", "size_bytes": 2}
        )
        yield pb.UploadRecordingRequest(data=b"a")
        if outcome(client, "GetPatient", patient_id="sam")[0] == Code.OK:
            has_begun.set()
        tokens.revoke(stack.site, "uploader")
        yield pb.UploadRecordingRequest(data=b"b")

    assert outcome(client, "UploadRecording", parts())[0] == Code.UNAUTHENTICATED
    assert has_begun.is_set()


def test_reflection_names_both_services_until_its_token_is_revoked(stack):
    client, answered = named(stack, "mirror"), threading.Event()

    def questions():
        yield reflection_pb2.ServerReflectionRequest(list_services="")
        answered.wait(30)
        yield reflection_pb2.ServerReflectionRequest(list_services="")

    reflect = reflection_pb2_grpc.ServerReflectionStub(client.channel).ServerReflectionInfo
    answers = reflect(questions(), metadata=client.metadata, timeout=30)
    listed = {service.name for service in next(answers).list_services_response.service}
    assert {"onsetwatch.v1.TuningService", "onsetwatch.v1.FleetService"} <= listed
    tokens.revoke(stack.site, "mirror")
    answered.set()
    with pytest.raises(grpc.RpcError, match="revoked"):
        next(answers)


@pytest.mark.parametrize("content", [b"", b"\xff\0", b"[]", b'{"format_version": 2}'])
def test_a_damaged_file_locks_out_that_token_alone(stack, command, content):
    client, other = named(stack, f"a{content.hex()}"), named(stack, f"b{content.hex()}")
    (stack.site.folder / f"tokens/a{content.hex()}").write_bytes(content)
    assert outcome(client, "GetPatient", patient_id="sam")[0] == Code.UNAUTHENTICATED
    assert outcome(other, "GetPatient", patient_id="sam")[0] == Code.OK
    listed = command("token", "list", "--data", stack.site.folder)[1]
    assert f"a{content.hex()}  locked out" in listed


def test_who_is_recorded(stack):
    def call(secret, user=""):
        metadata = [("authorization", f"Bearer {secret}"), (USER_KEY, user.encode())]
        metadata.append((LOGIN_KEY, b"zoe2"))  # which only the alert service may state
        return Call(stack.site, Mock(invocation_metadata=lambda: metadata))

    site, alerts = stack.site.key("grpc"), stack.site.key(ALERT_SERVICE_KEY)
    script = call(tokens.add(stack.site, "nightly", []), "Dr Ada")
    assert caller_of(script, "Dr Ada") == Actor("the token nightly")
    assert caller_of(call(site, "zoë\n"), "Dr Ada") == Actor("zoë (site's token)")
    for context in (call(site), Mock()):
        assert caller_of(context, "Dr Ada") == Actor("Dr Ada (site's token)")
    assert caller_of(call(site)) == Actor("the site's token")
    assert caller_of(call(alerts, "Zoë")) == Actor("Zoë", "zoe2")
    assert not caller_of(call(alerts), "Zoë").name
    tokens.revoke(stack.site, "nightly")
    with pytest.raises(BadTokenError):
        script.is_active()  # which a watcher with nothing to send still asks


def test_health_covers_both_services_and_tells_of_a_stop(stack):
    health = health_pb2_grpc.HealthStub(stack.client.channel)
    names = ["", *(service.full_name for service in SERVICES)]
    watches = [health.Watch(health_pb2.HealthCheckRequest(service=n), timeout=60) for n in names]
    Status = health_pb2.HealthCheckResponse
    assert [next(watch).status for watch in watches] == [Status.SERVING] * 3
    stack.tuning.stop()
    assert [next(watch).status for watch in watches] == [Status.NOT_SERVING] * 3
