"""The whole loop on real Muse EEG with a derived seizure in it: agent, broker, two phones, pages.

The shipped model has seen both people, so this shows that the parts fit, and gives no figure.
"""

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from benchmarks import derived
from onsetwatch.detectors.confirmer.model import shipped_figures
from onsetwatch.recordings import find_recordings
from tests.browser import log_in, press
from tests.ntfy import Ntfy
from tests.stack import Stack, until
from tuning_service.fitting.examples.labelled import load_recordings


def write_night(path, corpus, seed, *, slips_off_after=None):
    """`slips_off_after` so many seconds of the seizure, for good. That part is simulated."""
    clip = load_recordings([corpus / "onset-clips/sub-chb09"])[0]
    hosts = load_recordings([corpus / "headsets/sub-muse"])
    night = derived.on_muse(clip, hosts, seed, after_seconds=70).recording
    samples = night.read()
    if slips_off_after:
        off = samples[:, (derived.LEAD_IN_SECONDS + slips_off_after) * derived.MUSE_RATE :]
        time = np.arange(off.shape[1]) / derived.MUSE_RATE
        off[:] = (off + 1800 * np.sin(2 * np.pi * 50 * time)).clip(-1000, 1000)
    signals = [
        edfio.EdfSignal(row, derived.MUSE_RATE, label=label, physical_dimension="uV")
        for row, label in zip(samples.astype(np.float64), night.labels, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path


@pytest.mark.long
def test_two_nights_on_a_muse(corpus, page, tmp_path):
    with Ntfy(tmp_path) as ntfy, Stack(tmp_path) as stack:
        file = stack.enroll("sam", f"ntfy://{ntfy.address}/mum")
        stack.api.call("POST", "/people", login="dad", notify=f"ntfy://{ntfy.address}/dad")
        stack.api.call("POST", "/patients/sam/steps", login="dad")
        log_in(page, stack, "nurse")

        def play(path):
            return stack.edge(file, source={"kind": "replay", "paths": [str(path)], "speed": 20})

        def told(who, title):
            return until(lambda: ntfy.notifications(who, title))

        edge = play(find_recordings(corpus / "headset-faults")[0])
        until(lambda: any("TP10: no contact" in n["message"] for n in ntfy.notifications("mum")))
        edge.stop()

        edge = play(write_night(tmp_path / "first.edf", corpus, 0))
        for who in ("mum", "dad", "dad"):
            ntfy.press(told(who, "Possible")[0], "I'm on it")
        (first,) = until(
            lambda: [a for a in stack.alerts("sam") if a["level"] == "alarm" and a["ended_at"]]
        )
        assert first["answered_by"] and 35 < first["duration_seconds"] < 65
        stack.api.call("POST", f"/alerts/{first['id']}/verdict", verdict="seizure")
        edge.stop()

        # The second night begins in an outage, and the headset slips off during the seizure.
        stack.alert.kill()
        edge = play(write_night(tmp_path / "second.edf", corpus, 1, slips_off_after=25))
        stack.alert.start()
        stack.wait_for(stack.site.settings.alert_metrics_port)
        (second,) = until(
            lambda: [
                a
                for a in stack.alerts("sam")
                if a["level"] == "alarm" and a["ended_at"] and a["id"] != first["id"]
            ]
        )
        other_tab = page.context.new_page()
        for tab in (page, other_tab):
            tab.goto(f"{stack.site.web_url}/alerts/{second['id']}")
            expect(tab.get_by_text("Its end has not been seen").first).to_be_visible()
        press(page, "It is over")
        expect(other_tab.get_by_text("It is over.").first).to_be_visible()
        edge.stop()

        assert sum(alert["level"] != "warning" for alert in stack.alerts("sam")) == 2

        page.goto(f"{stack.site.web_url}/patients/sam/settings")
        figures = shipped_figures()["balanced"]
        said = f"Found {figures.derived_found} of {figures.derived_seizures} derived seizures"
        expect(page.get_by_text(said).first).to_be_visible()
        page.look("settings-figures")
