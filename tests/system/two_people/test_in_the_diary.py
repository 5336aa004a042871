"""Two parents who write in one diary."""

import csv
import re
import time
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from onsetwatch.messaging import topics
from onsetwatch.v1.device_pb2 import Event
from tests.stack import alarm


@pytest.fixture
def sam(home):
    return home.patient()


def past_event(home, device, **fields):
    """Gives its page."""
    device.deliver(topics.EVENT, alarm(kind=Event.KIND_END, elapsed_seconds=30, **fields))
    newest = home.api.call("GET", "/alerts?kind=seizure")[0]["id"]
    home.api.call("POST", f"/alerts/{newest}/acknowledge")
    return f"/alerts/{newest}"


def day(back):
    return f"{datetime.fromtimestamp(time.time() - back * 86400, UTC):%Y-%m-%d}"


def report(person, patient_id, onset, seconds):
    person.open(f"/patients/{patient_id}").get_by_text("Report a seizure that was missed").click()
    person.fill("When it began", onset)
    person.fill("How long it lasted", str(seconds))
    person.press_and_wait("Report it")


def rows(person, patient_id, days):
    with person.open(f"/patients/{patient_id}?days={days}").expect_download() as download:
        person.page.get_by_role("link", name="CSV").click()
    return list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))


def test_a_note_keeps_the_others_medicine_and_save_keeps_a_length(home, sam):
    ana, ben, path = home.ana, home.ben, past_event(home, home.device(sam))
    for person in (ana, ben):
        person.open(path)
    with ben.cut_off_from_news():
        ana.page.get_by_label("Type of seizure").select_option("tonic")
        ana.fill("Rescue medicine", "5 mg at 02:10")
        ana.save()
        ben.fill("Notes", "Bit her tongue.")
        ben.fill("True length", "95")
        ben.save()
    stored = home.api.call("GET", path)
    names = "seizure_type", "rescue_medicine", "notes", "true_duration_seconds", "verdict"
    assert [stored[n] for n in names] == ["tonic", "5 mg at 02:10", "Bit her tongue.", 95, None]
    expect(ben.page.get_by_label("Rescue medicine")).to_have_value("5 mg at 02:10")
    ana.page.get_by_text("History").click()
    ana.sees("Ben gave the times")
    ana.page.look("entry")
    ana.fill("Notes", "Slept afterwards.")
    ana.press("It was a seizure")
    expect(ben.page.get_by_label("Notes")).to_have_value("Slept afterwards.")


def test_a_report_is_corrected_merged_moved_and_removed_with_a_trail(home, sam):
    ana, ben = home.ana, home.ben
    report(ana, sam, f"{day(3)}T10:00", 600)
    report(ana, sam, f"{day(3)}T10:00", 60)
    ana.sees("It lasted 1 min.")
    report(ben, sam, f"{day(3)}T10:01", 45)
    assert ben.page.url == ana.page.url
    for person in (ana, ben):
        person.sees("the accounts were merged")
    ben.fill("Rescue medicine", "5 mg")
    ben.save()
    ana.fill("When it began", f"{day(10)}T10:00")
    ana.press_and_wait("Save")
    ben.fill("Notes", "From the old page.")
    ben.press_and_wait("Save")
    assert not rows(ben, sam, 7)
    (row,) = rows(ben, sam, 30)
    assert row["onset"].startswith(f"{day(10)}T10:00:00") and row["duration_seconds"] == "60"
    assert (row["rescue_medicine"], row["notes"]) == ("5 mg", "From the old page.")

    ana.press_and_wait("Remove this report")
    assert ana.asked[-1].endswith("Its rescue medicine goes too: 5 mg")
    assert not rows(ben, sam, 30)
    ben.page.get_by_text("Removed reports (1)").click()
    ben.page.locator("details[open] a").click()
    steps = ["Ana reported a", "Ben reported it too", "Ana moved a report", "Ana removed a report"]
    expect(ben.page.locator("#history li")).to_contain_text(steps)
    ben.page.look("removed-report")


def test_an_onset_moved_over_midnight_is_counted_where_it_is_listed(home, sam):
    ana, ben = home.ana, home.ben
    report(ana, sam, f"{day(6)}T00:00", 300)
    ana.fill("True onset", "-120")
    ana.save()
    for days, count in [(7, "0"), (8, "1")]:
        page = ben.open(f"/patients/{sam}/summary?days={days}")
        expect(page.locator(".figures dd").first).to_have_text(count)
    expect(page.locator(".trend").first.locator("tr").last.locator("td").first).to_have_text("1")
    ben.sees(f"{datetime.fromisoformat(day(7)):%-d %b %Y}, 23:58".replace("Sep", "Sept"))


def test_every_dose_is_listed_and_each_thing_has_its_name(home, sam):
    ana, ben, device = home.ana, home.ben, home.device(sam)
    events = [(900, True, "False alarm"), (600, False, "Save"), (300, True, "It was a seizure")]
    for number, (age, alarmed, button) in enumerate(events):
        ana.open(past_event(home, device, age_seconds=age, alarmed=alarmed))
        ana.fill("Rescue medicine", f"dose {number}")
        ana.press(button)
        ana.sees("Saved.")
    page = ben.open(f"/patients/{sam}/summary")
    doses = page.locator("table", has_text="Given").last.locator("tr")
    expect(doses).to_contain_text(
        [re.compile(r"dose 0\s+A false alarm"), re.compile(r"dose 1\s+Warning"), "dose 2"]
    )
    assert not page.get_by_text("Possible").count()
    page.look("summary-doses")
    assert [row["kind"] for row in rows(ben, sam, 7)] == ["seizure", "warning", "seizure"]
