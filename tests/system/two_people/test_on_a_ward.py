"""Two administrators who change the same things."""

import re
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from playwright.sync_api import expect

from onsetwatch.errors import OnsetwatchError
from onsetwatch.messaging import topics
from onsetwatch.v1.device_pb2 import Event, Status
from tests.browser import PASSWORD, open_page, press
from tests.stack import alarm, until
from tests.two_people import Person, heartbeat


def settings_of(patient_id):
    return f"/patients/{patient_id}/settings"


def test_a_new_bed_does_not_bring_back_the_old_dose(home):
    ana, ben, patient_id = home.ana, home.ben, home.patient()
    for person in (ana, ben):
        person.open(settings_of(patient_id))
    with ben.cut_off_from_news():
        ana.fill("Care plan", "Give 5 mg.")
        ana.save()
        ben.fill("Bed or room", "Bed 7")
        ben.save()
        assert home.api.call("GET", f"/patients/{patient_id}")["care_plan"] == "Give 5 mg."
        ben.fill("Care plan", "Give 20 mg.")
        ben.save("Care plan is now: “Give 5 mg.”")
        assert home.api.call("GET", f"/patients/{patient_id}")["care_plan"] == "Give 5 mg."
        ben.page.look("conflict")
        ben.save()
    assert ben.asked == ["Replace what someone else has just saved?"]
    expect(ana.page.get_by_label("Care plan").first).to_have_value("Give 20 mg.")
    expect(ana.page.get_by_label("Bed or room").first).to_have_value("Bed 7")
    for person in (ana, ben):
        (notice,) = until(lambda person=person: person.told("notice", "change"))
        assert "The care plan is new" in notice["message"]


def test_what_another_saves_during_a_slow_save_is_not_taken_for_an_unsaved_change(home):
    ana, ben, patient_id, held = home.ana, home.ben, home.patient(), []
    for person in (ana, ben):
        person.open(settings_of(patient_id))
    ben.page.route(f"**/api/v1/patients/{patient_id}", lambda route: held.append(route))
    ben.fill("Bed or room", "Bed 7")
    ben.press("Save")
    ana.fill("Care plan", "Give 5 mg.")
    ana.save()
    expect(ben.page.get_by_label("Care plan").first).to_have_value("Give 5 mg.")
    held[0].continue_()
    expect(ben.page.locator(".said")).to_be_visible()
    assert ben.page.locator(".said").inner_text() == "Saved."


def test_a_draft_that_outlives_a_reload_still_knows_what_it_saw(home):
    ana, ben, patient_id = home.ana, home.ben, home.patient()
    for person in (ana, ben):
        person.open(settings_of(patient_id))
    ben.fill("Care plan", "Give 20 mg.")
    ana.fill("Care plan", "Give 5 mg.")
    ana.save()
    ben.page.get_by_text("Add a step").click()
    ben.press_and_wait("Add the step")
    ben.save("Nothing was saved")
    ben.sees("Ana, at once")
    ben.sees("Ana, after 1 min")


def test_saved_is_said_only_of_what_was_saved(home):
    ana, patient_id = home.ana, home.patient(cluster_count=3)
    ana.open(settings_of(patient_id))
    ana.fill("A cluster is this many", "")
    ana.press("Save")
    assert ana.page.locator("input:invalid[name=cluster_count]").count()
    ana.fill("A cluster is this many", "4")
    ana.fill("is an emergency after", "5")
    ana.save("the time until an emergency, in seconds, is 5")
    ana.fill("is an emergency after", "200")
    ana.fill("Care plan", "x" * 2001)
    ana.save("at most 2000 characters")
    ana.fill("Care plan", "x")
    ana.page.route("**/api/**", lambda route: route.fulfill(body="<p>Log in to our Wi-Fi"))
    ana.save("did not answer")
    ana.page.unroute("**/api/**")
    ana.save()
    ana.fill("Care plan", "y")
    expect(ana.page.locator(".said")).to_have_count(0)

    ana.page.get_by_text("Export or erase").click()
    ana.page.get_by_role("link", name="Export everything").click()
    expect(ana.page.get_by_role("alert").last).to_contain_text("Nothing was exported")


def test_a_new_name_does_not_undo_a_role(home):
    ana, ben = home.ana, home.ben
    home.api.call("POST", "/people", login="role", name="Zed", role="administrator")
    cards = [person.open("/people").locator(".card", has_text="role, ") for person in (ana, ben)]
    for card in cards:
        card.get_by_text("Change or remove").click()
    with ben.cut_off_from_news():
        cards[0].get_by_label("Role").select_option("caregiver")
        cards[1].get_by_label("Name").fill("Zoe")
        for card in cards:
            card.get_by_role("button", name="Save").click()
            expect(card.locator(".said")).to_have_text("Saved.")
    for card in cards:
        expect(card.locator("h2")).to_have_text("Zoe caregiver")


def test_whoever_is_taken_off_the_steps_hears_and_sees_nothing_more(home):
    ana, cleo = home.ana, Person(home, "cleo", "caregiver")
    device = home.device(patient_id := home.patient(told=("ana", "cleo")))
    device.deliver(topics.EVENT, alarm(event_id="e"))
    until(cleo.told)
    ana.open("/")
    ana.press_and_wait("I'm on it")
    until(lambda: cleo.told("answered"))
    cleo.open(f"/patients/{patient_id}")
    ana.open(settings_of(patient_id))
    with ana.page.expect_navigation():
        ana.page.locator("li", has_text="Cleo").get_by_role("button", name="Remove").click()
    cleo.sees("No patients to show")
    device.deliver(topics.EVENT, alarm(event_id="e", kind=Event.KIND_END, elapsed_seconds=9))
    until(lambda: ana.told("ended"))
    (seizure,) = home.api.call("GET", "/alerts?kind=seizure")
    attempts = f"/alerts/{seizure['id']}"
    until(lambda: home.api.call("GET", attempts)["attempts"][-1]["purpose"] == "ended")
    assert [message["purpose"] for message in cleo.messages] == ["alarm", "answered"]


def test_the_trail_keeps_who_did_what_to_an_erased_patient(home):
    ana, ben = home.ana, home.ben
    twin = Person(home, "ana2", "administrator", name="Ana")
    patient_id, other_id = home.patient(id="sam-miller", bed="Bed 1"), home.patient(name="Kim")
    device = home.device(patient_id)
    twin.open(settings_of(patient_id))
    twin.fill("Bed or room", "Bed 2")
    twin.save()
    twin.open("/account")
    twin.press_and_wait("Log out")
    ben.open("/audit")
    ben.page.get_by_label("Done by").select_option("ana2")
    ben.press_and_wait("Show")
    lines = ben.page.locator("main li")
    expect(lines).to_contain_text(["Ana (ana2) logged out", "Sam, Bed 2", "logged in"])
    expect(lines.nth(1)).to_contain_text(re.compile("bed or room.*Bed 1.*Bed 2"))
    ben.page.look("audit", for_caregivers=False)

    with ana.open(f"/patients/{patient_id}").expect_download() as download:
        ana.page.get_by_role("link", name="CSV").click()
    assert download.value.suggested_filename == "Sam-Bed-2-diary.csv"
    ana.open(settings_of(patient_id))
    ana.press_and_wait("Revoke")
    ana.page.get_by_text("Export or erase").click()
    ana.press_and_wait("Erase this patient")
    ben.open("/audit").get_by_role("link", name="erased, p-").first.click()
    expect(lines).to_contain_text(["erased a patient", "revoked a device", "exported the diary"])
    trail = str(home.api.call("GET", "/audit?limit=1000"))
    assert other_id in trail and not re.search(f"miller|Bed [12]|{device.id}'", trail)


def test_removing_a_channel_or_a_person_says_what_follows(home):
    ana, ben = home.ana, home.ben
    home.api.call("POST", "/people", login="dora", notify=ben.phone.url)
    channels = home.api.call("POST", "/people/dora/channels", url="xml://127.0.0.1:1/")["channels"]
    ids = [home.patient(told=(), name="Sam", bed=f"Bed {n}") for n in range(5)]
    home.api.call("POST", f"/patients/{ids[0]}/steps", login="dora", channel_id=max(channels))
    with pytest.raises(OnsetwatchError, match="A step of Sam, Bed 0 names it"):
        home.api.call("DELETE", f"/channels/{max(channels)}")
    card = ana.open("/people").locator(".card", has_text="dora, ")
    with ana.page.expect_navigation():
        card.locator("li", has_text="XML").get_by_role("button").click()
    assert "names it, and will use JSON" in ana.asked[-1]

    home.api.call("POST", f"/patients/{ids[1]}/steps", login="dora")  # after the page was drawn
    tiles = ben.open("/").locator(".board li", has_text="Nobody would be told")
    expect(tiles).to_have_count(3)
    card.get_by_text("Change or remove").click()
    with ana.page.expect_navigation():
        card.get_by_role("button", name="Remove this person").click()
    assert ana.asked[-1].endswith("told of the alarms of Sam, Bed 0; Sam, Bed 1.")
    expect(tiles).to_have_count(5)


def test_a_ward_that_falls_silent(home):
    """Ana is in the steps, and Ben in none."""
    ana, ben = home.ana, home.ben
    ids = [home.patient(told=["ana"], name="Sam O'Neil", bed=f"Bed {n}") for n in range(10)]
    with ThreadPoolExecutor(10) as pool:
        devices = list(pool.map(home.device, ids))
    ana.open(settings_of(ids[3])).get_by_label("Alarm when the monitor fails").uncheck()
    ana.save()
    ben.open("/")
    ben.sees("10 patients: 1 to look at")
    expect(ben.page.locator(".board li").first).to_contain_text("Fault alarms off")
    ben.fill("Find a patient", "o\u2019neil")
    ben.press_and_wait("Search")
    expect(ben.page.locator(".board li")).to_have_count(10)
    devices[7].deliver(topics.EVENT, alarm(kind=Event.KIND_END))
    assert until(ana.told)[0]["title"] == "Possible seizure: Sam O'Neil, Bed 7"
    ben.press_and_wait("I'm on it")

    ben.open("/")
    for device in devices:
        device.link.send(topics.STATUS, device.id, heartbeat(Status.STATE_STOPPED))
    expect(ana.page.locator("#alarm .screen")).to_contain_text(["9 patients"])
    expect(ana.page.locator("#alarm .screen")).to_have_count(1)
    ana.page.look("ward-silent", whole=False)
    ben.sees("Device silent: 9 patients")
    ben.press("I'm on all of them")
    expect(ana.page.locator("#alarm")).to_be_hidden()

    (fault,) = home.api.call("GET", f"/alerts?kind=silent&patient_id={ids[0]}")
    ben.open(settings_of(ids[0]))
    ben.press_and_wait("Revoke")
    assert ben.asked[-1].endswith("Nobody is then watching for seizures.")
    assert until(lambda: ana.told("notice", "change"))[0]["title"].startswith("Nobody is watching")
    ana.open(f"/alerts/{fault['id']}")
    ana.sees("Its device was revoked")
    ana.sees("Now: No device: nobody is watching")
    assert not ana.told("cleared", "silent")


def test_add_twice_adds_one(home):
    ana, ben = home.ana, home.ben
    for person in (ana, ben):
        person.open("/")
        person.fill("Name", "Kim")

    def lose_the_answer(route):
        route.fetch()
        route.abort()

    ana.page.route("**/api/**", lose_the_answer, times=1)
    ana.press("Add")
    ana.sees("did not answer")
    with ana.page.expect_navigation():
        ana.page.get_by_role("button", name="Add", exact=True).dblclick()
    assert len(home.api.call("GET", "/patients")) == 1 and not ana.asked
    ben.press_and_wait("Add")
    assert ben.asked == ["There is already a patient Kim. Add another?"]

    for person in (ana, ben):
        person.open(ana.page.url)
        person.fill("Its name", "kims-pi")
    for person in (ana, ben):
        person.press("Download its file")
        person.sees("Saved kims-pi.toml")
    assert not ana.asked and ben.asked[-1].endswith("until it has the new file. Replace it?")


def test_whoever_is_removed_or_logged_out_gets_the_login_page(home):
    home.patient()
    removed, left = Person(home, "eva", "clinician"), Person(home, "finn", "clinician")
    second_tab = left.page.context.new_page()
    second_tab.goto(home.url)
    left.open("/account")
    left.press_and_wait("Log out")
    home.api.call("DELETE", "/people/eva")
    for page in (removed.page, second_tab):
        expect(page.get_by_text("this page no longer alarms")).to_be_visible()
        assert "/login" in page.url and not page.get_by_text("Sam").count()
    expect(removed.page.locator("body")).to_have_attribute("data-sounding", "technical")
    removed.page.get_by_label("Login").click()
    expect(removed.page.locator("body")).to_have_attribute("data-sounding", "")


def test_links_are_listed_withdrawn_and_replaced_and_end_a_lockout(home):
    ana, maker, patient_id = home.ana, Person(home, "gus", "administrator"), home.patient()
    home.api.call("POST", "/people", login="hal", password=PASSWORD)

    def make(person, button, within):
        within.get_by_role("button", name=button).click()
        link = within.locator(".said").inner_text()
        person.page.reload()
        return link

    def works(link):
        return httpx.get(link, trust_env=False).status_code == 200

    def invite(person):
        person.open(settings_of(patient_id)).get_by_text("Invite another caregiver").click()
        return make(person, "Make the link", person.page)

    first, second = invite(ana), invite(maker)
    assert not works(first) and works(second)
    ana.open("/people")
    ana.sees("To become a caregiver of Sam")
    home.api.call("DELETE", "/people/gus")
    assert not works(second)
    card = ana.page.locator(".card", has_text="hal, ")
    old, withdrawn = (make(ana, "Make a link", card) for _ in range(2))
    assert not works(old) and works(withdrawn)
    ana.page.look("people-links", for_caregivers=False)
    ana.press_and_wait("Withdraw")
    assert not works(withdrawn)

    with open_page(home.browser, "phone") as hal:

        def log_in(password):
            hal.goto(f"{home.url}/login")
            hal.get_by_label("Login").fill("hal")
            hal.get_by_label("Password").fill(password)
            with hal.expect_navigation() as answer:
                press(hal, "Log in")
            return answer.value.status

        assert [log_in("a wrong guess") for _ in range(6)][-2:] == [401, 429]
        fields = {"login": "hal", "password": "a new password"}
        link = make(ana, "Make a link", card)
        for _tap in range(2):  # on another phone
            assert httpx.post(link, data=fields, trust_env=False).status_code == 303
        assert log_in("a new password") == 200
