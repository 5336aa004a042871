"""What open pages are given again, and what ends that."""

import sys
from contextlib import closing

import httpx
import pytest
from sqlalchemy import delete

from alert_service.actions.transactions import AlertTransactions
from alert_service.model.patients import Channel
from alert_service.storage.schema import open_database
from onsetwatch.messaging import topics
from onsetwatch.v1.device_pb2 import Event, Status
from tests.browser import log_in as log_in_on_page
from tests.stack import Stack, alarm, need, until
from tests.system.test_access import PASSWORD, log_in

_UNTIL_A_CHANGE = """
from alert_service.web import polling
polling._KEPT_SECONDS = polling._SHARED_KEPT_SECONDS = 1e6
from onsetwatch.cli import main
raise SystemExit(main())
"""


@pytest.fixture(scope="module", params=["embedded", "production"])
def home(request, tmp_path_factory):
    """The page is on another alert service than the API, where there can be two."""

    def command(*words):
        return [sys.executable, "-P", "-c", _UNTIL_A_CHANGE, *map(str, words)]

    if production := request.param == "production":
        need("mosquitto", "initdb")
    folder = tmp_path_factory.mktemp("stack")
    with Stack(folder, production=production, services=["alert"], command=command) as stack:
        port = stack.another("alert")[1] if production else stack.site.settings.web_port
        yield stack, f"http://127.0.0.1:{port}"


def visitor(home, login, patient_id=None, **fields):
    stack, url = home
    fields |= {"login": login, "password": PASSWORD, "notify": stack.phone.url}
    stack.api.call("POST", "/people", **fields)
    if patient_id:
        stack.api.call("POST", f"/patients/{patient_id}/steps", login=login)
    log_in(client := httpx.Client(base_url=url, trust_env=False, timeout=30), login)
    return client


def settled(client):
    """Waits until it is given an answer that was made a while ago."""

    def is_kept():
        response = client.get("/live/state?search=")
        return float(response.headers["X-Age"]) > 1.5 and response.json()

    return until(is_kept, 60)


def test_a_kept_answer_is_its_own_readers_and_ends_with_each_change(home):
    stack, _ = home
    sam, _ = (stack.device(stack.enroll(name)) for name in ("sam", "kim"))
    ana, ben = visitor(home, "ana", "sam"), visitor(home, "ben", "kim")

    def state():
        return ana.get("/live/state?search=")

    sam.deliver(topics.EVENT, alarm(event_id="e"))
    assert settled(ana)["alarm"] and not settled(ben)["alarm"]
    stack.api.call("POST", f"/alerts/{stack.alerts('sam')[0]['id']}/acknowledge")
    until(lambda: not state().json()["alarm"], 60)

    for label in ("C3", "T7"):  # the second changes nothing but the trace
        settled(ana)
        trace = {"sampling_frequency": 64, "lines": [{"channel": label, "samples_uv": [1, 2]}]}
        beat = Status(state=Status.STATE_MONITORING, heartbeat_seconds=60, trace=trace)

        def is_drawn(beat=beat, label=label):
            beat.sent_at.GetCurrentTime()
            return sam.link.send(topics.STATUS, "sam", beat) and label in state().json()["cards"]

        until(is_drawn, 60)
    settled(ana)
    stack.api.call("DELETE", "/people/ana")
    until(lambda: state().status_code == 401, 60)


def test_only_readers_who_would_see_the_same_share_an_answer(home):
    stack, _ = home
    device = stack.device(stack.enroll("max"))
    stack.enroll("mia")
    staff = {"role": "clinician", "time_zone": "UTC"}
    readers = {
        "nurse": visitor(home, "nurse", **staff),
        "colleague": visitor(home, "colleague", **staff),
        "in German": visitor(home, "german", language="de", **staff),
        "in Tokyo": visitor(home, "tokyo", **staff | {"time_zone": "Asia/Tokyo"}),
        "with a patient": visitor(home, "own", "mia", **staff),
        "parent": visitor(home, "parent", "max"),
        "stranger": visitor(home, "stranger", "mia"),
    }
    device.deliver(topics.EVENT, alarm())

    def all_at_one_time():
        seen = {name: client.get("/live/state").json() for name, client in readers.items()}
        again = readers["nurse"].get("/live/state").json()
        return seen["nurse"]["now"] == seen["colleague"]["now"] == again["now"] and seen

    until(lambda: readers["nurse"].get("/live/state").json()["alarm"], 60)
    seen = until(all_at_one_time, 60)
    for name in ("now", "viewer", "csrf"):
        assert len({each[name] for each in seen.values()}) == len(readers) - (name == "now")
    assert seen["parent"]["alarm"] and not seen["stranger"]["alarm"]


def test_the_diary_folds_away_all_but_the_latest_warnings(home):
    stack, _ = home
    device, reader = stack.device(stack.enroll("wes")), visitor(home, "wen", "wes")
    for number in range(7):
        ended = {"kind": Event.KIND_END, "alarmed": False, "elapsed_seconds": 2}
        device.deliver(topics.EVENT, alarm(start_seconds=1000 * number, **ended))
    short, whole = (reader.get(f"/patients/wes?{query}").text for query in ("", "older=true"))
    assert "woke nobody (7)" in short and "older=true" in short and "older=true" not in whole
    assert [page.count('<a href="/alerts/') for page in (short, whole)] == [5, 7]


def test_an_alarm_is_shown_though_the_service_that_stored_it_told_nobody(home):
    stack, _ = home
    if not stack.postgres:
        pytest.skip("SQLite has one service")
    stack.enroll("ida")
    ivo = visitor(home, "ivo", "ida")
    assert not settled(ivo)["alarm"]
    with closing(open_database(stack.site.database_url("alert"))) as database:
        with database.write() as session:  # so that no delivery is a change either
            session.execute(delete(Channel).where(Channel.person.has(login="ida")))
            session.execute(delete(Channel).where(Channel.person.has(login="ivo")))
        AlertTransactions(database).record_event("ida", alarm())
    until(lambda: ivo.get("/live/state?search=").json()["alarm"], 20)


def test_a_login_in_a_second_cookie_header_is_not_given_to_others(home):
    stack, url = home
    stack.enroll("lee")
    lea = visitor(home, "lea", "lee")
    first = "Cookie", "theme=dark"
    login = "Cookie", "; ".join(f"{name}={value}" for name, value in lea.cookies.items())
    with httpx.Client(base_url=url, trust_env=False, timeout=30) as client:

        def is_kept():
            return float(client.get("/live/state", headers=[first, login]).headers["X-Age"]) > 0.5

        until(is_kept, 60)
        assert client.get("/live/state", headers=[first]).status_code == 401


def test_a_page_opened_again_is_sent_no_static_file(stack, page):
    sent = []
    log_in_on_page(page, stack, "again")
    page.wait_for_selector("body.has-live")
    page.goto("about:blank")
    page.on("requestfinished", lambda asked: "/static/" in asked.url and sent.append(asked))
    page.goto(stack.site.web_url)
    page.wait_for_selector("body.has-live")
    assert len(sent) > 5 and not [one.url for one in sent if one.sizes()["responseBodySize"] > 0]
    assert page.request.get(stack.site.web_url).headers["cache-control"] == "no-store"
