"""Simulated devices on loopback, each with a connection of its own, all driven by one thread."""

import random
import resource
import selectors
import ssl
import time
import uuid
from dataclasses import dataclass
from unittest import mock
from urllib.parse import urlsplit

from paho.mqtt import client as mqtt

from alert_service.model.actor import Actor
from alert_service.people.roster import Roster
from alert_service.storage.queries import in_batches
from alert_service.storage.schema import open_database
from edge_agent.storage.outbox import resend_seconds
from onsetwatch.limits import SPECTRUM_BINS
from onsetwatch.messaging import topics
from onsetwatch.messaging.enrolments import enrolment_id_in
from onsetwatch.messaging.link import BrokerAccess, Link
from onsetwatch.messaging.signing import verify
from onsetwatch.profiles import content_id, default_profile
from onsetwatch.runtime.credentials import export_passwords
from onsetwatch.signal.display import make_trace
from onsetwatch.v1.device_pb2 import QUALITY_GOOD, Event, ProfilePush, Receipt, Status, Summary
from tests.signals import LABELS, RATE, patient
from tests.stack import alarm, until

HEARTBEAT_SECONDS = 10
_BEATS_TO_A_QUESTION, _BEATS_TO_A_SUMMARY = 3, 30  # as the agent's
_OUTBOX_SECONDS = 0.1
_BUILT_IN_ID = content_id(default_profile())


def allow_many_connections():
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


def _exporting_later():
    """Mosquitto's passwords are written once, and not anew for each device."""
    return mock.patch("onsetwatch.runtime.credentials._export_one")


def enroll(stack, count, url, caregiver_of=lambda number: f"p{number}"):
    """Patients p0, p1 and so on, each with a device of that name. Gives the devices' files."""
    database = open_database(stack.site.database_url("alert"))
    limits = {"repeat_seconds": 3600, "prolonged_seconds": 3600, "cluster_count": 100}
    configurations = []
    for batch in in_batches(range(count)):
        with database.write() as session, _exporting_later():
            roster = Roster(session, stack.site, Actor("the benchmark"), time.time())
            for number in batch:
                name, login = f"p{number}", caregiver_of(number)
                roster.save_patient(name, bedtime="", bedtime_zone="UTC", is_real=True, **limits)
                if not (person := roster.find_person(login)):
                    person = roster.save_person(login, time_zone="UTC")
                    roster.add_channel(person, url + login)
                roster.save_step(name, person, 0)
                configurations.append(roster.enroll_device(name, name))
    export_passwords(stack.site)
    database.close()
    until(lambda: stack.grpc("GetPatient", patient_id=name), 1800, [Exception])
    _wait_until_admitted(configurations[-1])
    return configurations


def _wait_until_admitted(configuration):
    """The broker reads a new device's password a moment after it is enrolled."""
    link = Link(BrokerAccess(**configuration["broker"]))
    link.start()
    try:
        until(lambda: link.connected)
    finally:
        link.stop()


def connect(broker, will_topic=None):
    client_id = broker["username"].replace(".", "-")  # the embedded broker refuses a dot
    url = urlsplit(broker["address"] if "://" in broker["address"] else f"//{broker['address']}")
    transport = "websockets" if url.scheme else "tcp"
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, transport=transport)
    if authority := broker.get("certificate_authority"):
        client.tls_set_context(ssl.create_default_context(cadata=authority))
    client.username_pw_set(broker["username"], broker["password"])
    if will_topic:
        client.will_set(will_topic, Status(state=Status.STATE_LOST).SerializeToString(), 1)
    client.connect(url.hostname, url.port, keepalive=600)
    return client


def simulated_status():
    return Status(
        state=Status.STATE_MONITORING,
        heartbeat_seconds=HEARTBEAT_SECONDS,
        boot_id=uuid.uuid4().hex,
        stream_id=uuid.uuid4().hex,
        setting="balanced",
        channels=[{"channel": name, "quality": QUALITY_GOOD} for name in LABELS],
        trace=make_trace([patient()[:, : 8 * RATE]], LABELS, RATE, 64),
    )


def simulated_summary():
    """Of five minutes."""
    steps = 30
    return Summary(
        step_seconds=10,
        watches=[Summary.WATCH_WATCHED] * steps,
        scores=bytes([60] * steps),
        spectra=random.Random(0).randbytes(steps * SPECTRUM_BINS),
    )


@dataclass
class _Device:
    id: str
    broker: dict
    key: str
    client: mqtt.Client | None = None
    beats: int = 0
    runs: tuple = (0, 0, _BUILT_IN_ID, "balanced")
    """The sequence, version, content id and setting of its profile."""


@dataclass
class _Unconfirmed:
    device: _Device
    event: Event
    raised_at: float
    sent_at: float = 0


class Fleet:
    """Like the agent, a device repeats each event until its receipt comes."""

    def __init__(self, qos=0):
        """Agents up to 0.2.0 subscribe at QoS 1."""
        self._qos = qos
        self._outbox, self._outbox_at, self._content_ids = {}, 0, {}
        self.repeats = self.subscriptions = 0
        self.receipt_seconds = []
        self._devices, self._selector = [], selectors.DefaultSelector()
        self._beats, self._beat_at = 0, time.monotonic()
        self._began = time.monotonic()
        self._status = simulated_status()
        self._summary = simulated_summary()

    def __len__(self):
        return len(self._devices)

    def add(self, configuration):
        facts = (configuration[name] for name in ("device_id", "broker", "profile_key"))
        device = _Device(*facts, beats=len(self))
        self._devices.append(device)
        self.reconnect(len(self) - 1)

    def drop(self, number):
        """Its connection breaks, so the broker sends its last will at once."""
        device = self._devices[number]
        self._selector.unregister(device.client.socket())
        device.client.socket().close()
        device.client = None

    def reconnect(self, number, address=None):
        device = self._devices[number]
        device.broker["address"] = address or device.broker["address"]
        device.client = connect(device.broker, topics.STATUS.topic(device.id))
        device.client.user_data_set(device)
        device.client.on_message = self._on_message
        device.client.on_subscribe = self._on_subscribe
        routes = topics.RECEIPT, topics.PROFILE, topics.COMMAND
        device.client.subscribe([(route.topic(device.id), self._qos) for route in routes])
        self._selector.register(device.client.socket(), selectors.EVENT_READ, device.client)
        self._beat(device)
        self.run(0.001)

    def run(self, seconds):
        deadline = time.monotonic() + seconds
        while (now := time.monotonic()) < deadline:
            while self._beat_at <= now:
                if (device := self._devices[self._beats % len(self)]).client:
                    self._beat(device)
                self._beats += 1
                self._beat_at = max(self._beat_at, now - 1) + HEARTBEAT_SECONDS / len(self)
            if self._outbox_at <= now:
                self._repeat_events(now)
                self._outbox_at = now + _OUTBOX_SECONDS
            for key, _ in self._selector.select(min(deadline, self._beat_at) - now):
                assert key.data.loop_read() == mqtt.MQTT_ERR_SUCCESS, "a device was disconnected"
                while getattr(key.fileobj, "pending", int)():  # which TLS has read ahead
                    key.data.loop_read()
                if key.data.want_write():
                    key.data.loop_write()

    def raise_alarm(self, number, **fields):
        one = _Unconfirmed(self._devices[number], alarm(**fields), time.monotonic())
        self._outbox[one.event.message_id] = one
        self._send(one)
        return one.event.event_id, one.raised_at

    def _send(self, one):
        one.sent_at = time.monotonic()
        one.event.age_seconds = one.sent_at - one.raised_at
        topic = topics.EVENT.topic(one.device.id)
        one.device.client.publish(topic, one.event.SerializeToString(), 1)

    def _repeat_events(self, now):
        for one in self._outbox.values():
            if one.device.client and now - one.sent_at >= resend_seconds(now - one.raised_at):
                self._send(one)
                self.repeats += 1

    def _on_subscribe(self, _, __, ___, reasons, ____):
        assert not any(reason.is_failure for reason in reasons), "a subscription was refused"
        self.subscriptions += len(reasons)

    def content_ids(self):
        return [device.runs[2] for device in self._devices]

    def _take(self, device, push):
        """Like the agent, it checks the signature and the order, and says at once what it runs."""
        if push.sequence > device.runs[0] and push.enrolment_id == enrolment_id_in(device.key):
            profile = verify(push, device.id, device.key)
            if push.profile not in self._content_ids:
                self._content_ids[push.profile] = content_id(profile)
            identity = self._content_ids[push.profile]
            device.runs = push.sequence, profile.version, identity, profile.setting
            self._beat(device)

    def _on_message(self, _, device, message):
        if message.topic.endswith(topics.PROFILE.suffix):
            self._take(device, ProfilePush.FromString(message.payload))
        if message.topic.endswith(topics.RECEIPT.suffix):
            one = self._outbox.pop(Receipt.FromString(message.payload).message_id, None)
            self.receipt_seconds += [time.monotonic() - one.raised_at] if one else []

    def _beat(self, device):
        status, seconds = self._status, time.monotonic() - self._began
        device.beats += 1
        status.profile_sequence, status.profile_version = device.runs[:2]
        status.content_id, status.running_setting = device.runs[2:]
        status.uptime_seconds = status.stream_seconds = status.monitored_seconds = seconds
        status.message_id = "" if device.beats % _BEATS_TO_A_QUESTION else device.id
        device.client.publish(topics.STATUS.topic(device.id), status.SerializeToString())
        if device.beats % _BEATS_TO_A_SUMMARY == 0:
            self._summary.message_id = uuid.uuid4().hex
            device.client.publish(
                topics.SUMMARY.topic(device.id), self._summary.SerializeToString()
            )
