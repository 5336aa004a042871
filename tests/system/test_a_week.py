"""A family's week on a real broker, database, ntfy server and browser, with the clock put forward.

Ana reads Spanish and Ben German. They have alternate nights, and the school has the weekdays.
Twilio is a stand-in, and the device sends only events.
"""

import re
import sys
import time
import tomllib
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from alert_service.language import catalogs
from alert_service.language.speech import _, speaking
from alert_service.model.away_plan import DAYS
from onsetwatch.files import write_atomically
from onsetwatch.messaging import topics
from onsetwatch.v1.device_pb2 import Event
from tests.browser import log_in, open_page, press
from tests.ntfy import Ntfy
from tests.stack import Stack, alarm, need, until
from tests.twilio import Twilio

ZONE = "Europe/Madrid"
LANGUAGES = {"ana": "es", "ben": "de", "school": "en"}
_PUT_FORWARD = """
import pathlib, time
ahead, wall, other = pathlib.Path({path!r}), time.time, time.clock_gettime
time.time = lambda: wall() + float(ahead.read_text())
time.clock_gettime = lambda clock: other(clock) + float(ahead.read_text()) + 1e9
from onsetwatch.cli import main
raise SystemExit(main())
"""


def said(login, text, **values):
    with speaking(LANGUAGES[login]):
        return _(text, **values)


class Week:
    def __init__(self, folder, ntfy):
        self._ahead, self.ntfy, self._read = folder / "ahead", ntfy, set()
        self.go_to("24 09:00")

    def command(self, *words):
        program = _PUT_FORWARD.format(path=str(self._ahead))
        return [sys.executable, "-P", "-c", program, *map(str, words)]

    def go_to(self, day_and_time):
        """In March 2027. The clocks change early on Sunday the 28th."""
        at = datetime.fromisoformat(f"2027-03-{day_and_time}").replace(tzinfo=ZoneInfo(ZONE))
        write_atomically(self._ahead, str(at.timestamp() - time.time()))

    def _new(self, login):
        return [each for each in self.ntfy.notifications(login) if each["id"] not in self._read]

    def hears(self, login, title, **values):
        """Gives the next notification with that title, in their language."""
        start = said(login, title, **values)
        found = until(lambda: [n for n in self._new(login) if n["title"].startswith(start)])[0]
        self._read.add(found["id"])
        return found

    def rung_unawares(self):
        return [login for login in LANGUAGES for n in self._new(login) if n.get("priority") == 5]


def set_up(stack, week, twilio, pages):
    api = stack.api
    settings = {"cluster_count": 0, "technical_alarms": False, "bedtime": "", "bedtime_zone": ZONE}
    api.call("POST", "/patients", id="sam", name="Sam", rescue_medicine="Midazolam", **settings)
    nights = {"days": DAYS, "start": "20:00", "end": "08:00"}
    school_day = {"days": DAYS[:5], "start": "08:00", "end": "15:00"}
    shifts = [nights | {"alternate_from": f"2027-03-{day}"} for day in (24, 25)]
    for login, shift in zip(LANGUAGES, [*shifts, school_day], strict=True):
        notify = f"ntfy://{week.ntfy.address}/{login}"
        log_in(
            pages[login],
            stack,
            login,
            "caregiver",
            name=login.title(),
            time_zone=ZONE,
            notify=notify,
        )
        person = api.call("PATCH", f"/people/{login}", language=LANGUAGES[login])
        channel = {"channel_id": min(person["channels"])}
        api.call("POST", "/patients/sam/steps", login=login, shift=shift, **channel)
    ben = api.call("POST", "/people/ben/channels", url=twilio.url("+442079460123"))
    call = {"channel_id": max(ben["channels"]), "delay_seconds": 90, "shift": school_day}
    api.call("POST", "/patients/sam/steps", login="ben", **call)
    for login, page in pages.items():
        page.goto(stack.site.web_url)
        expect(page.locator("html")).to_have_attribute("lang", re.compile(f"^{LANGUAGES[login]}"))
    file = api.call("POST", "/patients/sam/devices", id="pi", source="simulated")
    return stack.device(tomllib.loads(file["content"]))


@pytest.fixture(params=["embedded", pytest.param("production", marks=pytest.mark.long)])
def family(request, browser, tmp_path):
    catalogs.load()
    if is_production := request.param == "production":
        need("mosquitto", "initdb")
    with Ntfy(tmp_path) as ntfy, Twilio() as twilio:
        week = Week(tmp_path, ntfy)
        with (
            Stack(
                tmp_path, production=is_production, services=["alert"], command=week.command
            ) as stack,
            open_page(browser, "phone") as ana,
            open_page(browser, "phone") as ben,
            open_page(browser, "desktop") as school,
        ):
            pages = {"ana": ana, "ben": ben, "school": school}
            yield stack, week, twilio, pages, set_up(stack, week, twilio, pages)


def test_the_right_person_is_woken_in_their_language(family):
    stack, week, twilio, pages, device = family

    def unanswered():
        return stack.api.call("GET", "/alerts?unanswered=true")

    def a_seizure_rings(day_and_time, *logins):
        week.go_to(day_and_time)
        device.deliver(topics.EVENT, alarm(kind=Event.KIND_END, elapsed_seconds=20))
        first, *_others = [week.hears(login, "Possible seizure") for login in logins]
        link = re.search(r"http\S+/on-it", first["message"])[0]
        with pages[logins[0]].context.new_page() as tab:
            tab.goto(link)
            with tab.expect_navigation():  # Chromium can hang if it is closed meanwhile
                press(tab, said(logins[0], "I'm on it"))
            until(lambda: not unanswered())
        assert week.rung_unawares() == []
        return first

    a_seizure_rings("24 10:00", "school")
    told = a_seizure_rings("25 03:00", "ana")
    assert told["title"] != "Possible seizure: Sam"
    assert told["actions"][0]["label"] == said("ana", "I'm on it")
    a_seizure_rings("26 03:00", "ben")

    week.go_to("26 19:00")  # Friday is Ana's, and Ben takes it, in two tabs
    tab = pages["ben"].context.new_page()
    tab.goto(stack.site.web_url)
    button = tab.get_by_role("button", name=said("ben", "I have tonight"))
    expect(button).to_be_visible()
    tab.route("**/live/state*", lambda route: route.abort())
    press(pages["ben"], said("ben", "I have tonight"))
    week.hears("ana", "Tonight has been swapped")
    with tab.expect_response("**/tonight"):
        button.click()
    tab.close()
    pages["ana"].look("week-swapped")
    a_seizure_rings("27 03:00", "ben")
    assert len(stack.alerts("sam", "swap")) == 1

    a_seizure_rings("27 12:00", "ana", "ben", "school")  # nobody has Saturday
    assert "CET" in a_seizure_rings("28 01:30", "ben")["message"]
    assert "07:4" in a_seizure_rings("28 07:45", "ben")["message"]
    assert stack.api.call("GET", "/patients/sam")["rung_first"] == ["ben"]
    week.go_to("28 08:00:01")
    assert len(stack.api.call("GET", "/patients/sam")["rung_first"]) == 3

    week.go_to("29 07:59:00")
    device.deliver(topics.EVENT, alarm(event_id="monday"))
    week.hears("ana", "Possible seizure")
    week.go_to("29 08:00:00")
    week.hears("school", "Possible seizure")
    pages["ana"].look("week-alarm", whole=False)
    assert not twilio.calls
    week.go_to("29 08:00:31")
    until(twilio.live)[0].end("no-answer")
    stack.alert.kill()
    stack.alert.start()
    call = until(twilio.live)[0]
    call.press("1")
    assert call.languages == {"de-DE"} and said("ben", "Possible seizure") in call.said[0]
    for login in ("ana", "school"):
        week.hears(login, "{person} is on it", person="Ben")

    for page in pages.values():
        page.goto(stack.site.web_url)
    press(pages["school"], "Rescue medicine: Given now")
    assert "Midazolam" in week.hears("ana", "Rescue medicine given")["message"]
    expect(pages["ben"].locator(".given")).to_contain_text(re.compile("School.*Midazolam"))
    pages["ben"].look("week-dose")
    device.deliver(topics.EVENT, alarm(event_id="monday", kind=Event.KIND_END, elapsed_seconds=150))

    a_seizure_rings("30 03:00", "ben")
    a_seizure_rings("31 03:00", "ana")
    assert len(twilio.calls) == 2 and len(stack.alerts("sam")) == 10
