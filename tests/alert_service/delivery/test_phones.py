"""What Android phones and iPhones need, against real ntfy servers. The apps are read, not run."""

import json
from dataclasses import replace

import pytest
from sqlalchemy import select

from alert_service.delivery import channels
from alert_service.delivery.dispatcher import Dispatcher
from alert_service.delivery.hush import Hush
from alert_service.delivery.replies import Replies
from alert_service.model.patients import Channel
from alert_service.storage.schema import Attempt
from alert_service.wording.messages import Message
from onsetwatch.v1.device_pb2 import Fault
from tests.alert_service.ward import ended
from tests.ntfy import Ntfy
from tests.stack import alarm, until


@pytest.fixture
def ntfy(tmp_path):
    with Ntfy(tmp_path) as ntfy:
        yield ntfy


def give_phone(ward, login, delay, address, options="", **fields):
    ward.add_caregiver(login, delay, url=f"ntfy://{address}/")
    with ward.roster() as roster:
        (channel,) = roster.person(login).channels
        channel.url += options
        for name, value in fields.items():
            setattr(channel, name, value)


def really_send(ward, send=channels.send):
    ward.dispatcher = Dispatcher(ward.transactions, ward.links, send, lambda work: work())


@pytest.fixture
def replies(ward, ntfy):
    with ward.roster() as roster:
        roster.remove_channel((person := roster.person("first")).channels[0].id)
        roster.add_channel(person, f"ntfy://{ntfy.address}/first?iphone=yes")
    give_phone(ward, "second", 60, ntfy.address)
    replies = Replies(ward.site, ward.transactions, ward.links)
    replies.follow_channels()
    until(lambda: replies.topic_for(f"ntfy://{ntfy.address}/first"))
    really_send(ward, replies.send)
    yield replies
    replies.stop()


def test_an_android_phone_is_stopped_once_no_alarm_needs_it(ward, ntfy):
    give_phone(ward, "first", 0, ntfy.address, has_stop_topic=True)
    give_phone(ward, "second", 0, ntfy.address)
    really_send(ward)
    hush = Hush(ward.database, ward.clock)

    def stops():
        for _ in range(3):
            ward.step()
            hush.step()
        return [one["priority"] for one in ntfy.notifications("first-stop")]

    test, seizure = ward.transactions.send_test("sam", ward.people["first"]), ward.event(ended())
    assert not stops()
    ward.transactions.acknowledge(test, ward.people["first"])
    assert not stops()
    ward.transactions.acknowledge(seizure, ward.people["second"])
    assert stops() == [5] == stops() and not ntfy.notifications("second-stop")
    # Without that topic only a swipe stops it, so there must be something left to swipe.
    assert not any(b["clear"] for b in ntfy.notifications("second", "Possible")[0]["actions"])


def test_an_alarm_that_a_stop_has_overtaken_rings_again(ward):
    give_phone(ward, "first", 0, "127.0.0.1:1", has_stop_topic=True)
    test = ward.transactions.send_test("sam", ward.people["first"])
    ward.step()
    ward.transactions.acknowledge(test, ward.people["first"])

    def slow_stop(*_):
        ward.event(ended())
        ward.step()
        return ""

    hush = Hush(ward.database, ward.clock, slow_stop)
    hush.step()
    hush.step()
    ward.step()
    assert [title for _, title in ward.titles[1:]] == ["Possible seizure: Sam"] * 2


@pytest.mark.parametrize("by_tap", [False, True])
def test_an_iphone_chimes_often_and_any_of_its_notifications_answers(ward, ntfy, replies, by_tap):
    alert = ward.event(ended())
    ward.until(90, stride=15)
    first, *repeats = ntfy.notifications("first")
    assert len(repeats) == 6 and len(ntfy.notifications("second")) == 1
    # The app keeps one set of buttons, the newest, and ntfy gives each new ids.
    assert not any("actions" in one for one in repeats)
    if by_tap:
        assert "A tap" in repeats[0]["message"] and repeats[0]["click"].startswith(ntfy.url)
        ntfy.http.get(repeats[0]["click"]).raise_for_status()
    else:
        ntfy.press(first, "I'm on it")
    until(lambda: ward.read(alert, "answered_by") == "first")
    ward.until(150, stride=15)
    assert len(ntfy.notifications("first", "Possible")) == 7


@pytest.mark.long
def test_chimes_end_after_two_rounds(ward):
    give_phone(ward, "first", 0, "127.0.0.1:1", phone_kind="iphone")
    give_phone(ward, "second", 60, "127.0.0.1:1")
    ward.event(ended())
    ward.until(720, stride=15)
    assert [at for at, _ in ward.titles] == [*range(0, 361, 15), 540, 720]


@pytest.mark.long
def test_a_day_of_unanswered_alarms_stays_within_the_upstream_quota(ward, tmp_path):
    (tmp_path / "up").mkdir()
    with (
        Ntfy(tmp_path / "up", "--visitor-message-daily-limit", "250") as upstream,
        Ntfy(tmp_path, "--upstream-base-url", upstream.url) as own,
    ):
        give_phone(ward, "first", 0, own.address, phone_kind="iphone")
        give_phone(ward, "second", 60, own.address)
        really_send(ward)
        ward.change(care_plan="薬" * 2000)
        ward.beat(faults=[Fault(kind=Fault.KIND_LOW_BATTERY)])
        for number in range(4):
            ward.event(ended(event_id=f"e{number}", stream_id=str(number)))
            ward.until(ward.seconds + 600, stride=15)
            ward.doze(ward.seconds + 2 * 3600)
        sent = len(own.notifications("first") + own.notifications("second"))
        until(lambda: upstream.http.get("/v1/account").json()["stats"]["messages"] == sent)
        assert 100 < sent < 200
        assert ward.read(ward.event(ended(event_id="last")), "unanswered")
        ward.step()
        assert len(own.notifications("first") + own.notifications("second")) > sent


def test_what_the_upstream_must_have_refused_is_not_shown_as_delivered(ward, tmp_path):
    (tmp_path / "up").mkdir()
    with (
        Ntfy(tmp_path / "up", "--visitor-message-daily-limit", "2") as upstream,
        Ntfy(tmp_path, "--upstream-base-url", upstream.url) as own,
    ):
        give_phone(ward, "first", 0, own.address, "?daily_limit=2", phone_kind="iphone")
        really_send(
            ward, lambda url, message: ("ntfy" in url and channels.send(url, message)) or ""
        )
        for _ in range(3):
            ward.transactions.send_test("sam", ward.people["first"])
            ward.step()
        until(lambda: "429" in own.part.log_file.read_text())
        assert len(own.notifications("first")) == 3
    with ward.database.read() as session:
        attempts = session.scalars(select(Attempt).order_by(Attempt.id)).all()
        assert [(each.person, "used up" in each.error) for each in attempts] == [
            ("first", False),
            ("first", False),
            ("first", True),
            ("second", False),  # at once
        ]
        assert any("used up" in failure for failure in session.scalars(select(Channel.failure)))


def test_a_storm_of_faults_leaves_room_in_the_burst_for_a_seizure(ward, tmp_path):
    with Ntfy(tmp_path, "--visitor-request-limit-burst", "60") as ntfy:
        for login in ("first", "second", *(f"nurse{n}" for n in range(10))):
            give_phone(ward, login, 0, ntfy.address)
        answers = []

        def send(url, message):
            answers.append((message.technical, channels.send(url, message)))
            return answers[-1][1]

        really_send(ward, send)
        ward.beat(faults=[Fault(kind=kind) for kind in range(1, 8)])
        for _ in range(4):
            ward.step()
        ward.event(ended())
        ward.step()
    assert answers[-12:] == [(False, "")] * 12 and not any(error for _, error in answers)
    really_send(ward, ward._send)
    ward.until(20, stride=10)
    assert any(message.technical for *_, message in ward.sent)  # the rest follow


def apple_bytes(one):
    """The payload that `toFirebaseMessage` in ntfy's server makes of it."""

    def go(value):
        text = json.dumps(value, ensure_ascii=False, separators=(",", ":"))
        return text.translate({ord(c): f"\\u{ord(c):04x}" for c in "<>&"})

    data = dict.fromkeys(["tags", "icon", "content_type", "encoding", "sequence_id"], "")
    data |= {name: str(value) for name, value in one.items()} | {"actions": go(one["actions"])}
    alert = {"title": one["title"], "body": one["message"].encode()[:100].decode(errors="replace")}
    return len(go(data | {"aps": {"alert": alert, "mutable-content": 1}}).encode())


@pytest.mark.parametrize(
    "word",
    [
        "请给予急救药物",
        *(pytest.param(w, marks=pytest.mark.long) for w in ("Дайте ", "💊", "a<b&")),
    ],
)
def test_a_care_plan_in_any_script_fits_what_apple_takes(ward, ntfy, word):
    plan, topic = (word * 2000)[:2000], "t" * 64
    ward.change(name="Александра " * 7, care_plan=plan)
    ward.event(ended(400))
    ward.step()
    message: Message = ward.last
    reply_url = f"{ntfy.url}/onsetwatch-answers-{'a' * 32}"
    message = replace(
        message, reply_url=reply_url, replies=dict.fromkeys(message.actions, "r" * 76)
    )
    assert channels.send(url := f"ntfy://{ntfy.address}/{topic}", message) == ""
    parts = ntfy.notifications(topic)
    assert max(map(apple_bytes, parts)) < 4096 - 200  # Firebase adds its own ids
    assert len(parts) == channels.count_parts(url, ward.last)
    assert "".join(plan.split()) in "".join("".join(one["message"] for one in parts).split())


def test_a_press_of_given_on_an_iphone_is_never_lost_in_silence(ward, ntfy, replies):
    alert = ward.event(alarm(elapsed_seconds=400))
    ward.until(30, stride=15)
    first, repeat = ntfy.notifications("first", "Seizure emergency")
    # Once its buttons are old, a press is a tap: that must not pass for the dose.
    assert first["click"].startswith("http://home") and repeat["click"].startswith(ntfy.url)
    ntfy.press(first, "Medicine given now")
    until(lambda: ward.read(alert, "doses"))
    ntfy.press(first, "Medicine given now")
    until(lambda: ward.step() or ntfy.notifications("first", "Sam: Is it another dose?"))
    assert len(ward.read(alert, "doses")) == 1
