"""Voice calls, against a stand-in for Twilio."""

import pytest
from sqlalchemy import select, update

from alert_service.delivery import channels
from alert_service.delivery.calls import Calls
from alert_service.delivery.last_resort import LastResort
from alert_service.model.patients import Channel
from alert_service.people import channel_urls, twilio_urls
from alert_service.storage.schema import Attempt, Call
from onsetwatch.errors import OnsetwatchError
from onsetwatch.v1.device_pb2 import Fault
from tests.alert_service.ward import ended
from tests.stack import alarm, until
from tests.twilio import CALLER, SID, TOKEN, Twilio

NUMBER = "+442079460123"


@pytest.fixture
def twilio(ward):
    with Twilio() as twilio:
        ward.add_caregiver("first", 0, url=twilio.url(NUMBER) + "&for=")
        yield twilio


def live(ward, seconds, stride=5):
    """Each step has a new follower, which knows only what is stored."""
    end = ward.seconds + seconds
    while ward.seconds < end:
        ward.until(min(end, ward.seconds + stride), stride)
        Calls(ward.transactions).follow()


def stored(ward, column):
    with ward.database.read() as session:
        return [value for value in session.scalars(select(column)) if value]


def store_url(ward, url):
    with ward.database.write() as session:
        session.execute(update(Channel).where(Channel.url.startswith("twilio")).values(url=url))


def test_it_calls_until_the_key_answers_as_that_person(ward, twilio):
    alert = ward.event(ended())
    live(ward, 5)
    for ending in (
        lambda call: call.end("no-answer"),
        lambda call: call.wait(3600),  # voicemail
        lambda call: call.press("5"),
        lambda call: call.end("busy"),
    ):
        (call,) = twilio.live(NUMBER)
        ending(call)
        live(ward, 15)
        assert ward.read(alert, "unanswered")
    twilio.queues |= {f"another program's {n}": f"QU{n}" for n in range(1000)}
    (call,) = twilio.live()
    call.press("1")
    live(ward, 300, stride=30)
    assert ward.read(alert, "answered_by") == "first"
    assert call.said == [
        "This is Onsetwatch. Possible seizure: Sam. Press 1 to say that you are on it.",
        "Thank you. You are on it.",
    ]
    assert len(twilio.calls) == 5 and len(twilio.queues) == 1000 and not stored(ward, Call.id)
    assert ward.timeline[-1][1:] == ("second", "answered")
    assert stored(ward, Attempt.error)[0] == "nobody picked up" and stored(ward, Channel.proven_at)


@pytest.mark.parametrize(("seconds", "counts"), [(60, True), (600, False)])
def test_a_key_while_the_server_is_down_counts_unless_it_is_old(ward, twilio, seconds, counts):
    alert = ward.event(ended())
    live(ward, 5)
    twilio.calls[0].press("1")
    twilio.calls[0].end()
    ward.seconds += seconds
    ward.restart()
    live(ward, 20)
    assert ward.read(alert, "unanswered") != counts and len(twilio.calls) == 2 - counts


@pytest.mark.parametrize("is_picked_up", [False, True])
def test_anothers_answer_ends_the_call_and_news_makes_none(ward, twilio, is_picked_up):
    alert = ward.event(alarm(event_id="e"))
    live(ward, 5)
    if is_picked_up:
        twilio.calls[0].pick_up()
    ward.transactions.acknowledge(alert, ward.people["second"])
    ward.event(ended())
    ward.transactions.pause("sam", 5, ward.people["second"])
    live(ward, 400, stride=20)
    (call,) = twilio.calls
    assert not twilio.live() and not stored(ward, Attempt.error)
    assert call.said[1:] == ["This alarm no longer needs your answer."] * is_picked_up


def test_a_pause_ends_the_call_and_its_end_calls_again(ward, twilio):
    ward.event(ended())
    live(ward, 5)
    ward.transactions.pause("sam", 2, ward.people["second"])
    live(ward, 100, stride=20)
    assert len(twilio.calls) == 1 and not twilio.live()
    live(ward, 40, stride=20)
    assert twilio.live()


def test_a_daily_limit_holds_back_no_call_for_a_seizure(ward, twilio):
    store_url(ward, twilio.url(NUMBER) + "&daily_limit=2")
    ward.event(ended())
    for _ in range(12):
        live(ward, 40, stride=20)
        (call,) = twilio.live()
        call.end("no-answer")


def test_a_call_about_a_fault_gives_way_to_a_seizure(ward, twilio):
    ward.beat(faults=[Fault(kind=Fault.KIND_LOW_BATTERY)])
    live(ward, 10)
    assert len(twilio.live()) == 1
    ward.event(ended())
    live(ward, 3, stride=1)
    assert [call.status for call in twilio.calls] == ["canceled", "ringing"]
    assert "seizure" in twilio.calls[1].pick_up().said[0]


def test_a_call_that_cannot_be_put_through_is_shown_and_hurries_the_next_step(ward, twilio):
    ward.event(ended())
    live(ward, 5)
    twilio.calls[0].end("failed")
    live(ward, 10)
    assert [login for _, login, _ in ward.sent] == ["second"]
    assert "could not be put through" in stored(ward, Channel.failure)[0]


@pytest.mark.parametrize(
    ("number", "token", "cause"),
    [
        (NUMBER, "c" * 32, "Twilio refused: Authenticate (20003)"),
        ("07911123456", TOKEN, "Invalid 'To' Phone Number"),
        ("555123", TOKEN, "Invalid 'To' Phone Number"),  # Apprise reported success for these two
        ("", TOKEN, "must end in the number to call"),
    ],
)
def test_a_stored_url_that_cannot_ring_is_a_failure(ward, twilio, number, token, cause):
    store_url(ward, twilio.url(number, token))
    ward.event(ended())
    live(ward, 5)
    assert cause in stored(ward, Channel.failure)[0] and ward.sent and not twilio.calls


def test_it_goes_on_after_the_provider_was_down_during_a_call(ward, twilio):
    alert = ward.event(ended())
    live(ward, 5)
    twilio.is_down = True
    twilio.calls[0].end("no-answer")
    live(ward, 150, stride=30)
    twilio.is_down = False
    live(ward, 30)
    twilio.live()[0].press("1")
    live(ward, 5)
    assert not ward.read(alert, "unanswered")


def test_a_name_stays_text_and_the_last_resort_calls_too(ward, twilio):
    ward.change(name="<Hangup/> & {Zoë}")
    LastResort(ward.database, _only_calls).tell_of_seizure("pi", alarm())
    (said,) = until(twilio.live)[0].pick_up().said
    assert "<Hangup/> & {Zoë}" in said and "cannot be answered" in said


def _only_calls(url, message):
    return channels.send(url, message) if url.startswith("twilio") else ""


@pytest.mark.parametrize(
    ("number", "cause"),
    [
        ("020 7946 0123", "country's code"),
        ("+1 202 555 012", "too few"),
        ("+1 202 555 01234", "too many"),
        ("+1 102 555 0123", "check each digit"),
        ("+999 123 456 789", "any country's code"),
        ("+44 20 7946 O123", "a letter"),
        (CALLER, "must not be your Twilio number"),
    ],
)
def test_a_mistyped_number_is_refused_with_the_cause(number, cause):
    with pytest.raises(OnsetwatchError, match=cause):
        twilio_urls.call_url(SID, TOKEN, CALLER, number)


@pytest.mark.parametrize(
    "tail",
    [
        "?method=call",
        "555123?method=call",
        "555123",
        f"{NUMBER}/07911123456?method=call",
        "+4402079460123?method=call",
        f"{NUMBER}?method=call&api=http://example.org",
    ],
)
def test_a_url_that_would_not_reach_each_number_is_refused(tail):
    with pytest.raises(OnsetwatchError):
        channel_urls.describe(f"twilio://{SID}:{TOKEN}@{CALLER}/{tail}")


@pytest.mark.parametrize("caller", [CALLER, "+45 32 12 34 56"])
def test_a_number_is_taken_as_people_write_it(caller):
    url = twilio_urls.call_url(f" {SID}", TOKEN, caller, "+44 (0)20 7946-0123")
    assert channel_urls.describe(url) == "Voice call to …0123"
    assert twilio_urls.line_of(url).numbers == (NUMBER,)


def test_news_for_a_step_that_only_calls_goes_to_the_persons_other_channel(ward, twilio):
    with ward.roster() as roster:
        (call,), (step,) = (person := roster.person("first")).channels, person.steps
        roster.add_step("sam", person, 0, call.id, None)
        roster.remove_step("sam", step.id)
        roster.add_channel(person, "json://127.0.0.1/first")
    alert = ward.event(ended())
    live(ward, 5)
    ward.transactions.note_dose(alert, ward.people["second"])
    live(ward, 5)
    assert "Rescue medicine given: Sam" in [title for _, title in ward.titles]
    assert not any(message.urgent for *_, message in ward.sent)
