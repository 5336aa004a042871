"""Delivery through Apprise, against local HTTP and SMTP servers."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from aiosmtpd.controller import Controller

from alert_service.delivery import channels
from alert_service.delivery.dispatcher import Dispatcher
from alert_service.delivery.messages import Message
from alert_service.people import channel_urls
from alert_service.people.roster import Roster
from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.messaging.addresses import free_ports
from tests.stack import alarm, until

NAME = "Zoë <b>& {x}\r\nBcc: other@example.org"
MESSAGE = Message(
    f"Possible seizure: {NAME}",
    "It began <now> & 100% \\n.",
    urgent=True,
    actions={"I'm on it": "http://home/a/x.y/on-it", "False alarm": "http://home/a/z/false-alarm"},
    facts={"alert_id": "7"},
)


@pytest.fixture
def http():
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            requests.append((self.headers, body))
            self.send_response(500 if "broken" in self.path else 200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"127.0.0.1:{server.server_port}", requests
        server.shutdown()


def test_ntfy_gets_top_priority_and_buttons(http):
    address, requests = http
    assert channels.send(f"ntfy://{address}/topic?mode=private", MESSAGE) == ""
    assert (
        channels.send(f"ntfy://{address}/topic?mode=private", Message("Cleared", "All well")) == ""
    )
    (headers, body), (calm, _) = requests
    assert headers["X-Priority"] == "max" and "X-Icon" not in headers and "X-Priority" not in calm
    buttons = json.loads(headers["X-Actions"])
    assert [(b["label"], b["url"], b["method"]) for b in buttons] == [
        (*a, "POST") for a in MESSAGE.actions.items()
    ]
    assert body["topic"] == "topic" and MESSAGE.body in body["message"]


def test_a_webhook_gets_the_text_the_links_and_the_facts(http):
    address, requests = http
    assert channels.send(f"json://{address}/hook", MESSAGE) == ""
    body = requests[0][1]
    assert body["alert_id"] == "7" and "Zoë <b>& {x}" in body["title"]
    assert (
        MESSAGE.body in body["message"] and "I'm on it: http://home/a/x.y/on-it" in body["message"]
    )


def test_email_is_plain_text_and_a_name_adds_no_header():
    mails = []

    class Handler:
        async def handle_DATA(self, server, session, envelope):
            mails.append(envelope)
            return "250 OK"

    (port,) = free_ports(1)
    server = Controller(Handler(), hostname="127.0.0.1", port=port)
    server.start()
    try:
        url = f"mailto://127.0.0.1:{port}?from=watch@example.org&to=parent@example.org"
        assert channels.send(url, MESSAGE) == ""
    finally:
        server.stop()
    mail = email.message_from_bytes(mails[0].content, policy=email.policy.default)
    assert mails[0].rcpt_tos == ["parent@example.org"] and not mail["Bcc"]
    assert "Zoë <b>&" in mail["Subject"]
    assert mail.get_content_type() == "text/plain" and MESSAGE.body in mail.get_content()


def test_a_failure_gives_its_cause_and_no_secret(http):
    for address in (http[0], f"127.0.0.1:{free_ports(1)[0]}"):
        url = f"json://user:hunter2hunter2@{address}/broken-secret-path"
        cause = channels.send(url, MESSAGE)
        assert "500" in cause or "Connection" in cause
        assert "hunter2" not in cause + channel_urls.describe(
            url
        ) and "secret" not in cause + channel_urls.describe(url)


@pytest.mark.parametrize(
    "url",
    [
        "ntfys://ntfy.sh/a-long-secret-topic",
        f"pover://{'u' * 30}@{'a' * 30}",
        "tgram://123456789:abcdefg_hijklmnop/100200300",
        f"twilio://AC{'a' * 32}:{'b' * 32}@15551230000/15551239999",
        "mailtos://user:password@example.org?to=parent@example.org",
    ],
)
def test_the_documented_recipes_are_accepted(url):
    """Parsed only; nothing is sent."""
    assert channel_urls.describe(channels._dressed(url, MESSAGE)).split()[0].lower() in {
        "ntfy",
        "pushover",
        "telegram",
        "twilio",
        "e-mail",
    }


def test_a_channel_that_hangs_delays_no_other(ward):
    release, quick = threading.Event(), []
    with Phone(lambda _: release.wait() and None) as stuck, Phone(quick.append) as phone:
        with ward.database.write() as session:
            roster = Roster(session, ward.site, "test", 0)
            person = roster.person("first")
            roster.remove_channel(person.channels[0].id)
            for url in (stuck.url, phone.url):
                roster.add_channel(person, url)
        ward.change(cluster_count=0)
        dispatcher = Dispatcher(ward.transactions, ward.links)
        for _ in range(40):
            ward.event(alarm())
        try:
            until(lambda: dispatcher.step() or len(quick) == 40)
        finally:
            release.set()
