"""`up`, `enroll` and `doctor` as a user runs them, with TLS."""

import json
import socket
import ssl
import threading
import tomllib
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import psutil
import pytest

from onsetwatch import OnsetwatchError
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.launcher.server import read_metrics
from onsetwatch.messaging.addresses import free_ports
from onsetwatch.runtime.certificates import ensure_certificates
from onsetwatch.runtime.config import to_toml
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.tuning_client import TuningClient
from tests.signals import patient, write_edf
from tests.stack import PATIENCE_SECONDS, until


class DeadMan(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.pinged.set()
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


def test_a_home_with_tls(tmp_path, command, refused):
    data, file, messages = ["--data", tmp_path / "a 'site'"], tmp_path / "pi.toml", []
    with ExitStack() as stack:
        phone = stack.enter_context(Phone(messages.append))
        dead_man = stack.enter_context(HTTPServer(("127.0.0.1", 0), DeadMan))
        dead_man.pinged = threading.Event()
        threading.Thread(target=dead_man.handle_request, daemon=True).start()
        # A name that is not loopback turns TLS on; `listen` keeps the test on this machine.
        settings = [
            "--set",
            "listen=127.0.0.1",
            "--set",
            f"dead_man_url=http://127.0.0.1:{dead_man.server_port}/",
        ]
        assert command("init", *data, "--host", "home.invalid", *settings)[0] == 0
        up = Part("up", own_command("up", *data), tmp_path / "up.log")
        up.start()
        stack.callback(up.stop)
        endpoints = until(
            lambda: json.loads((data[1] / "endpoints.json").read_text()), ignoring=[OSError]
        )
        site = Site.open(data[1])
        assert endpoints.keys() == {"mqtt", "mqtt_websocket", "grpc", "web"}
        assert endpoints["mqtt_websocket"] == f"wss://home.invalid:{site.settings.web_port}/mqtt"
        assert endpoints["web"].startswith("https://home.invalid:")
        assert "already using" in refused("up", *data)
        until(dead_man.pinged.is_set)

        assert command("enroll", "patient", "sam", *data)[0] == 0
        assert (
            "/join/"
            in command(
                "enroll", "caregiver", "mum", "--patient", "sam", "--notify", phone.url, *data
            )[1]
        )
        replay = ["--replay", write_edf(tmp_path / "a.edf", patient()), "--speed", "40"]
        assert (
            command("enroll", "device", "pi", "--patient", "sam", "--out", file, *replay, *data)[0]
            == 0
        )
        assert "--replace" in refused(
            "enroll", "device", "pi", "--patient", "sam", "--out", tmp_path / "x", *replay, *data
        )
        assert file.stat().st_mode & 0o077 == 0
        device = tomllib.loads(file.read_text())
        device["broker"]["address"] = site.local_address(site.settings.mqtt_port)
        (device["metrics_port"],) = free_ports(1)

        def doctor(**changes):
            file.write_text(to_toml(device | {"broker": device["broker"] | changes}))
            return command("doctor", "--config", file)[1]

        ensure_certificates(other := Site.create(tmp_path / "other", host="other.invalid"))
        assert "FIX  broker  TLS" in doctor(certificate_authority=other.certificate_authority)
        assert "refused the connection" in doctor(password="guess")
        assert "the credentials are accepted" in doctor()

        children = psutil.Process(up.pid).children()
        for child in children:  # `up` starts them again
            child.kill()
        edge = Part("edge", own_command("edge", "--config", file), tmp_path / "edge.log")
        edge.start()
        stack.callback(edge.stop)
        until(lambda: any(message["kind"] == "seizure" for message in messages))
        assert 'onsetwatch_edge_events_total{kind="alarm"} 1' in read_metrics(
            device["metrics_port"]
        )
        until(lambda: "device pi" in command("tuning", "status", "sam", *data)[1])

        assert "/cryptography/" not in Path(f"/proc/{up.pid}/maps").read_text()

        web = site.local_address(site.settings.web_port)
        trust = ssl.create_default_context(cadata=site.certificate_authority)
        assert httpx.get(f"https://{web}/health", verify=trust, trust_env=False).json() == {
            "healthy": True
        }
        served = httpx.get(f"https://{web}/ca.pem", verify=trust, trust_env=False)
        assert served.text == site.phones_authority
        with pytest.raises(httpx.TransportError):
            httpx.get(f"http://{web}/health", trust_env=False)
        children = psutil.Process(up.pid).children(recursive=True)
    assert not psutil.wait_procs(children, timeout=PATIENCE_SECONDS)[1]
    assert not (data[1] / "endpoints.json").exists()


def test_a_port_in_use_and_a_wrong_key_are_named(tmp_path, refused):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} for web_port" in refused("up", "--data", tmp_path, "--web-port", port)
    assert "did you mean dask" in refused("init", "--data", tmp_path, "--set", "desk=x")
    assert "no patient 'x'" in refused(
        "enroll", "caregiver", "a", "--patient", "x", "--data", tmp_path
    )


def test_certificates_that_cannot_be_made_are_named(tmp_path, refused):
    Site.create(tmp_path, host="home.invalid", listen="127.0.0.1")
    (tmp_path / "tls").write_text("not a folder")
    assert "tls" in refused("up", "--data", tmp_path)


def test_nothing_beyond_loopback_goes_without_tls(tmp_path):
    assert not Site.create(tmp_path).uses_tls
    assert Site.create(tmp_path, listen="0.0.0.0").uses_tls
    with pytest.raises(OnsetwatchError, match="needs TLS"):
        TuningClient("elsewhere.invalid:1", "token")
