"""A device's link to a real server, through relays on loopback that fail as networks do."""

import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import pytest

from edge_agent.config import Config, SourceConfig
from edge_agent.link import roaming
from edge_agent.link.uplink import Uplink
from onsetwatch import default_profile
from onsetwatch.messaging import topics
from onsetwatch.messaging.addresses import free_ports
from onsetwatch.messaging.link import BrokerAccess, Link
from onsetwatch.messaging.signing import sign
from onsetwatch.runtime.config import to_toml
from onsetwatch.runtime.running import Loop
from onsetwatch.v1.device_pb2 import Briefing, Status
from tests.relay import LOGIN_PAGE, Relay
from tests.stack import LONG_IN_PRODUCTION, ROOT, alarm, until
from tests.wire import can_be_laid

REFUSAL = b"\x20\x02\x00\x05"
UNAVAILABLE = b"\x20\x02\x00\x03"


@pytest.fixture
def around(monkeypatch):
    monkeypatch.setattr(roaming, "_PROBE_SECONDS", 0.2)
    monkeypatch.setattr(roaming, "_PROBATION_SECONDS", 0.2)
    monkeypatch.setattr(roaming, "_LINGER_SECONDS", 0.5)
    with ExitStack() as exits:
        yield exits


def statuses_of(stack, around, name):
    observer, heard = Link(stack.site.broker_access("observer"), name), []
    observer.subscribe(topics.STATUS, lambda _, status: heard.append(status), device_id=name)
    observer.start()
    around.callback(observer.stop)
    until(lambda: observer.connected)
    return heard


class Roamer:
    """The agent's own `Uplink`, with a heartbeat and no EEG."""

    def __init__(self, stack, around, name, addresses, **broker):
        self.file = file = stack.enroll(name)
        stack.device(file).link.stop()  # the broker takes a moment to know a new credential
        self.heard = statuses_of(stack, around, name)
        self.receipts, self.pushes, self.refusals, self.connections = [], [], [], []
        access = BrokerAccess(**file["broker"] | {"address": addresses} | broker)
        config = Config(name, SourceConfig("simulated"), access, file["profile_key"])
        self.uplink = uplink = Uplink(config)
        uplink.subscribe(topics.RECEIPT, lambda receipt: self.receipts.append(receipt.message_id))
        uplink.subscribe(topics.PROFILE, self.pushes.append)
        uplink.on_refused, uplink.is_urgent = lambda: self.refusals.append(1), lambda: True
        uplink.start(lambda: self.connections.append(uplink._connection.address))
        around.callback(uplink.stop)
        beats = Loop("beats", lambda: uplink.beat(Status(state=Status.STATE_MONITORING)), 0.2)
        beats.start()
        around.callback(beats.stop)

    def reach(self, address):
        until(lambda: self.heard and self.heard[-1].link.address == address)

    def deliver_an_alarm(self):
        event = alarm()

        def is_confirmed():
            self.uplink.send(topics.EVENT, event)
            time.sleep(0.5)
            return event.message_id in self.receipts

        until(is_confirmed)


@LONG_IN_PRODUCTION
def test_it_passes_over_what_is_dead_and_moves_back_without_a_will(either_stack, around):
    site = either_stack.site
    home = around.enter_context(Relay(site.settings.mqtt_port, answer=b""))
    portal = around.enter_context(Relay(answer=LOGIN_PAGE))
    down = around.enter_context(Relay(answer=UNAVAILABLE))
    dead = [f"127.0.0.1:{free_ports(1)[0]}", portal.address, f"ws://{portal.address}", down.address]
    away = site.mqtt_websocket_url
    device = Roamer(either_stack, around, "mover", [home.address, *dead, away])
    device.reach(away)
    device.deliver_an_alarm()
    old = device.uplink._connection
    home.answer = None
    home.hang_up()
    device.reach(home.address)
    until(lambda: old.has_ended)
    device.deliver_an_alarm()
    assert device.connections == [away, home.address] and not device.refusals
    assert Status.STATE_LOST not in {status.state for status in device.heard}


def test_a_half_open_link_is_replaced_and_its_will_names_it(stack, around):
    relay = around.enter_context(Relay(stack.site.settings.web_port))
    device = Roamer(stack, around, "halved", f"ws://{relay.address}")
    first = until(lambda: device.heard)[0].connection_id
    relay.go_half_open()
    device.deliver_an_alarm()
    until(lambda: device.heard[-1].connection_id != first)
    relay.hang_up()
    until(lambda: (Status.STATE_LOST, first) in [(s.state, s.connection_id) for s in device.heard])


def test_a_new_list_takes_effect_once_one_of_it_works(stack, around, caplog):
    old, new = stack.site.broker_address, around.enter_context(Relay(stack.site.settings.mqtt_port))
    new.answer = REFUSAL  # another site's broker, which must not pass for a revocation
    device = Roamer(stack, around, "learner", old)
    device.reach(old)
    device.uplink.use_addresses(["unsafe.invalid:1883", new.address])
    until(lambda: new.connections > 1)
    assert device.connections == [old] and "needs a certificate_authority" in caplog.text
    new.answer = None
    device.reach(new.address)
    assert not device.refusals
    stack.api.call("DELETE", "/devices/learner")
    until(lambda: device.refusals)


def test_an_address_that_keeps_failing_is_gone_back_to_ever_less_often(stack, around):
    flaky = around.enter_context(Relay(stack.site.settings.mqtt_port, answer=LOGIN_PAGE))
    device = Roamer(stack, around, "flapper", [flaky.address, stack.site.broker_address])
    for letdowns in (0, 1, 2):
        device.reach(stack.site.broker_address)
        assert device.uplink._link._records[flaky.address].letdowns == letdowns
        if letdowns < 2:
            flaky.answer = None
            device.reach(flaky.address)
            flaky.answer = LOGIN_PAGE
            flaky.hang_up()


@pytest.mark.long
def test_a_large_push_does_not_keep_receipts_waiting_on_a_link_that_has_slowed(stack, around):
    relay = around.enter_context(Relay(stack.site.settings.mqtt_port))
    device = Roamer(stack, around, "clogged", relay.address)
    until(lambda: device.heard and not device.heard[-1].link.takes_pieces)
    relay.bytes_per_second = 4000
    server = Link(stack.site.broker_access("tuning"), "test")
    server.start()
    around.callback(server.stop)
    until(lambda: server.send(topics.PROFILE, "clogged", sign(default_profile(), 1, "c", "k")))
    before = relay.carried_bytes
    until(lambda: relay.carried_bytes > before + 4000)
    device.deliver_an_alarm()
    assert not device.pushes and until(lambda: device.heard[-1].link.takes_pieces)


def test_on_a_metered_link_all_but_eeg_arrives_and_the_eeg_follows(stack, around, command):
    relay = around.enter_context(Relay(stack.site.settings.web_port))
    file, heard = stack.enroll("thrifty"), statuses_of(stack, around, "thrifty")
    file["broker"]["address"] = [f"ws://{relay.address}"]
    agent = stack.edge(file, source={"kind": "simulated", "speed": 40}, metered=True)
    until(lambda: stack.told("thrifty") and heard[-1].link.waiting_bytes)
    push = ["push", "thrifty", "--setting", "sensitive", "--yes", "--wait"]
    assert command("tuning", *push, "--data", stack.site.folder)[0] == 0
    beats = [status for status in heard if status.link.address]
    assert all(status.link.metered and status.link.takes_pieces for status in beats)
    assert max(status.ByteSize() for status in beats) < 600
    assert not stack.grpc("ListRecordings", patient_id="thrifty").recordings
    agent.stop()
    assert until(lambda: heard[-1].state == Status.STATE_STOPPED)
    stack.edge(file, source={"kind": "simulated", "speed": 1}, metered=False)
    until(lambda: heard[-1].HasField("trace") and not heard[-1].link.waiting_clips)
    assert stack.grpc("ListRecordings", patient_id="thrifty").recordings


def test_doctor_tries_each_address(stack, around, command, tmp_path):
    portal = around.enter_context(Relay(answer=LOGIN_PAGE))
    file = stack.enroll("checked") | {"source": {"kind": "simulated", "speed": 100}}

    def doctor(*addresses, **changes):
        broker = file["broker"] | {"address": addresses} | changes
        (tmp_path / "pi.toml").write_text(to_toml(file | {"broker": broker}))
        said = command("doctor", "--no-sound", "--seconds", 1, "--config", tmp_path / "pi.toml")[1]
        return [line for line in said.splitlines() if line[5:11] == "broker"]

    good, bad = stack.site.mqtt_websocket_url, f"ws://{portal.address}"
    until(lambda: "the credentials are accepted" in doctor(good)[0])
    assert [line[:2] for line in doctor(bad, good)] == ["ok", "ok"]
    assert doctor(bad)[0].startswith("FIX") and "HTTP 302" in doctor(bad)[0]
    assert "enroll device --replace" in doctor(good, password="wrong")[0]
    moved = Briefing(addresses=[good], enrolled_addresses=[bad]).SerializeToString()
    (tmp_path / "checked-state/briefing").write_bytes(b"onsetwatch briefing 1\n" + moved)
    assert [line[:2] for line in doctor(bad)] == ["ok"]


@pytest.mark.long
@pytest.mark.skipif(not can_be_laid(), reason="needs network namespaces and TUN devices")
def test_the_short_form_of_the_benchmark_loses_nothing():
    words = [sys.executable, "-m", "benchmarks.roaming", "story", "--changes", "5"]
    said = subprocess.run(words, cwd=ROOT, capture_output=True, text=True).stdout
    assert all(f"'{name}': 0," in said for name in ("lost", "clips lacking", "clips that differ"))


def refusing_once(relay, is_silent):
    """The broker's next answer to a subscription becomes a refusal, or is lost."""

    def alter(data):
        if data[0] != 0x90:
            return data
        relay.alter, end = (lambda data: data), 2 + data[1]
        return (b"" if is_silent else data[: end - 1] + b"\x80") + data[end:]

    relay.alter = alter
    return relay


def test_a_device_that_is_refused_a_subscription_asks_again(stack, around):
    relay = around.enter_context(Relay(stack.site.settings.mqtt_port))
    device = Roamer(stack, around, "refused", [refusing_once(relay, False).address])
    until(lambda: relay.connections > 1)
    device.deliver_an_alarm()


@pytest.mark.parametrize("is_silent", [False, True])
def test_a_service_that_is_refused_a_subscription_asks_again(stack, around, monkeypatch, is_silent):
    monkeypatch.setattr("onsetwatch.messaging.link.KEEPALIVE_SECONDS", 2)
    relay = refusing_once(around.enter_context(Relay(stack.site.settings.mqtt_port)), is_silent)
    link = Link(replace(stack.site.broker_access("observer"), address=relay.address), "refused")
    link.subscribe(topics.STATUS, lambda *_: None)
    link.start()
    around.callback(link.stop)
    until(lambda: link.connected, 60)
    assert relay.connections > 1
