"""Keeps what this version stores and offers, for every later version to be tested against.

python -m tests.release.freeze tests/release/NAME

Run it once for a release, and never change an earlier folder. The EEG is simulated, and the
secrets are those of a server that never existed.
"""

import argparse
import importlib
import inspect
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import onsetwatch
from alert_service.web.app import make_app
from onsetwatch import cli, detect, write_profile
from onsetwatch.launcher.backup import back_up
from onsetwatch.messaging import topics
from onsetwatch.v1.report_pb2 import TuningOptions
from tests.signals import SEIZURE, patient, recording, write_edf
from tests.stack import ROOT, Stack, until
from tuning_service.fitting.choosing.options import METHODS
from tuning_service.fitting.examples.labelled import LabelledRecording
from tuning_service.fitting.tuner import tune

PASSWORD = "a long password"
BED = {"bed": "Room 2", "bedtime": "21:00", "bedtime_zone": "Europe/Lisbon"}
DIARY_ENTRY = {"seizure_type": "tonic", "notes": "Två minuter", "rescue_medicine": "5 mg"}
SHIFT = {
    "days": ["monday", "tuesday"],
    "start": "20:00",
    "end": "08:00",
    "alternate_from": "2027-01-04",
}
SCHOOL = {"days": ["monday"], "start": "08:00", "end": "15:00"}


def _words(parser, prefix):
    yield prefix
    for action in parser._actions:
        yield from (
            f"{prefix} {flag}" for flag in action.option_strings if flag not in ("-h", "--help")
        )
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                yield from _words(child, f"{prefix} {name}")


def surface():
    """The public interface, one line for each thing that a program may rely on."""
    lines = []
    for name, (module, _) in cli.COMMANDS.items():
        importlib.import_module(module).configure(parser := argparse.ArgumentParser())
        lines += _words(parser, f"onsetwatch {name}")
    for name in onsetwatch.__all__:
        lines.append(f"python {name}")
        if name != "OnsetwatchError":
            lines += [
                f"python {name}({p})"
                for p in inspect.signature(getattr(onsetwatch, name)).parameters
            ]
    api = make_app(None).openapi()
    lines += [
        f"http {method.upper()} {path}"
        for path, methods in api["paths"].items()
        for method in methods
    ]
    lines += [
        f"json {name}.{key}"
        for name, schema in api["components"]["schemas"].items()
        for key in schema.get("properties", ())
    ]
    lines += [
        f"mqtt {route.topic('ID')}"
        for route in vars(topics).values()
        if isinstance(route, topics.Route)
    ]
    return sorted(lines)


def one_channel(seed=0):
    return patient(seed, rate=128)[1:2]


def _server(out, folder, production):
    with Stack(folder, production=production) as stack:
        source = {
            "kind": "replay",
            "paths": [write_edf(folder / "a.edf", one_channel(), rate=128).name],
            "speed": 100,
        }
        edge = stack.edge(
            stack.enroll("sam", "json://127.0.0.1:9/", care_plan="The plan", **BED), source=source
        )
        stack.api.call("POST", "/people", login="admin", role="administrator", password=PASSWORD)
        settings = {"approve_automatically": True, "options": {"methods": ["line-length"]}}
        stack.grpc("UpdatePatient", patient_id="sam", settings=settings)
        (alert,) = until(lambda: [alert for alert in stack.alerts("sam") if alert["ended_at"]])
        stack.api.call("POST", f"/alerts/{alert['id']}/verdict", verdict="seizure")
        until(
            lambda: any(
                d.running_version
                for d in stack.grpc("GetPatient", patient_id="sam").patient.devices
            )
        )
        _add_family_life(stack, alert["id"])
        stack.api.call("PATCH", f"/alerts/{alert['id']}", **DIARY_ENTRY)
        stack.api.call("POST", "/patients/sam/invitations", delay_seconds=60)
        now = int(time.time())
        span = {"start": {"seconds": now - 3600}, "end": {"seconds": now + 3600}}
        until(lambda: stack.grpc("ListSummaries", patient_id="sam", **span).entries)
        back_up(stack.site, out / ("postgres.tar.gz" if production else "sqlite.tar.gz"))
        if not production:  # a device with a profile and a ring, and one of everything to send
            edge.stop()
            stack.broker.stop()
            edge.start()
            until(lambda: list((folder / "sam-state/clips").glob("*.clip")))
            until(lambda: list((folder / "sam-state/summaries").glob("*.summary")))
            edge.stop()
            with tarfile.open(out / "device.tar.gz", "w:gz") as archive:
                for name in ("sam.toml", "sam-state"):
                    archive.add(folder / name, name)


def _add_family_life(stack, alert_id):
    call = stack.api.call
    call("POST", "/people", login="night", notify="json://127.0.0.1:9/night")
    call("PATCH", "/people/night", language="de")
    call("POST", "/patients/sam/steps", login="night", delay_seconds=30, shift=SHIFT)
    call("POST", "/patients/sam/away-plan", **SCHOOL)
    call("POST", "/patients/sam/medicines", name="Levetiracetam", dose="250 mg", day="2027-01-01")
    call("POST", f"/alerts/{alert_id}/doses")


def freeze(out):
    out.mkdir()
    (out / "surface.txt").write_text("\n".join(surface()) + "\n")
    buf = shutil.which("buf", path=Path(sys.executable).parent)
    subprocess.run(
        [buf, "build", "--exclude-source-info", "-o", out / "protos.binpb", ROOT / "protos"],
        check=True,
    )
    labelled, alarms = LabelledRecording("a", recording(one_channel(), 128), (SEIZURE,)), {}
    for method in METHODS:
        write_profile(
            profile := tune([labelled], TuningOptions(methods=[method])).profile,
            out / f"{method}.json",
        )
        (out / f"{method}.json").write_text(
            json.dumps(json.loads((out / f"{method}.json").read_text())) + "\n"
        )
        alarms[method] = [alarm.onset for alarm in detect(labelled.recording, profile)]
    (out / "alarms.json").write_text(json.dumps(alarms) + "\n")
    for production in (False, True):
        with tempfile.TemporaryDirectory() as name:
            _server(out, Path(name), production)


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
