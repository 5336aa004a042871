"""What thirty open pages cost the alert service during alarms, beside release 2 in the same run.

python -m benchmarks.open_pages [--seconds 120] [--ward] [--production] [--patients 12] [--alarms 5]

Simulated devices, of which some have an unanswered alarm that is going on. Scripts ask as the pages
do: six nurses have the board, twelve parents their home page, and twelve an alarm's page.
With --ward all thirty are nurses, who see every alarm. --production is Mosquitto and PostgreSQL.
"""

import argparse
import re
import tempfile
import threading
import time
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import httpx
import psutil

from benchmarks.fleet import Fleet
from benchmarks.quiet import Home, homes
from tests.stack import Stack, until

_PARENTS, _PAGES = 12, 30
_PASSWORD = "a long enough password"


class Clinic(Home):
    def start(self, *, has_device):
        stack = Stack(self.folder, production=True, services=["alert"], command=self._command)
        self.enter_context(stack)
        self.phone, self.site, self.api = stack.phone, stack.site, stack.api
        self.api.call("POST", "/people", login="parent", notify=self.phone.url)
        self._alert = psutil.Process(stack.alert.pid)

    def use(self):
        return {"cpu": {"alert-service": sum(self._alert.cpu_times()[:2])}}


def _log_in(home, login, role, patient_id=None):
    who = {"login": login, "password": _PASSWORD}
    home.api.call("POST", "/people", role=role, notify=home.phone.url, **who)
    if patient_id:
        home.api.call("POST", f"/patients/{patient_id}/steps", login=login)
    client = httpx.Client(base_url=home.site.web_url, trust_env=False, timeout=30)
    csrf = re.search(r'name="csrf" content="([^"]*)"', client.get("/login").text)[1]
    client.post("/login", data=who | {"csrf": csrf})
    client.get("/live/state").raise_for_status()
    return client


def _keep_open(client, page, answers, stop):
    """The live state each second; a board every third, and so a page that refreshes itself."""
    for turn in count():
        began, is_third = time.monotonic(), turn % 3 == 0
        has_cards = page == "home" or (page == "board" and is_third)
        client.get("/live/state?search=" if has_cards else "/live/state").raise_for_status()
        if page.startswith("/") and is_third:
            client.get(page, headers={"X-Refresh": "1"}).raise_for_status()
        answers.append(began)
        if stop.wait(max(0, began + 1 - time.monotonic())):
            return


def measure(home, seconds, ward, patients, alarms):
    """Gives the share of a core, if every page had been answered each second."""
    home.start(has_device=False)
    fleet, pages, answers, stop = Fleet(), [], [], threading.Event()
    for number in range(patients):
        home.connect(f"p{number}").link.stop()
        fleet.add(home.files[f"p{number}"])
    for number in range(alarms):
        fleet.raise_alarm(number)
    fleet.run(2)
    alerts = until(
        lambda: (found := home.api.call("GET", "/alerts?kind=seizure"))[alarms - 1 :] and found
    )
    for number in range(0 if ward else _PARENTS):
        pages.append((_log_in(home, f"home{number}", "caregiver", f"p{number}"), "home"))
        alert = alerts[number % alarms]
        client = _log_in(home, f"alarm{number}", "caregiver", alert["patient_id"])
        pages.append((client, f"/alerts/{alert['id']}"))
        fleet.run(0.5)
    pages += [
        (_log_in(home, f"nurse{n}", "clinician"), "board") for n in range(_PAGES - len(pages))
    ]
    threads = [threading.Thread(target=_keep_open, args=(*page, answers, stop)) for page in pages]
    for thread in threads:
        thread.start()
        fleet.run(0.3)
    fleet.run(10)
    before, _ = home.use()["cpu"]["alert-service"], answers.clear()
    fleet.run(seconds)
    cpu, answered = home.use()["cpu"]["alert-service"] - before, len(answers)
    stop.set()
    for thread in threads:
        thread.join()
    print(f"  {cpu / seconds:.1%} of a core, for {answered / seconds:.1f} pages a second")
    return cpu / answered * len(pages)


def main(only, production, **scene):
    shares = {}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        for name, home in homes(stack, Path(folder), kind=Clinic if production else Home).items():
            if only in (None, name):
                print(name, flush=True)
                with home:
                    shares[name] = measure(home, **scene)
    if not only:
        print(f"ratio: {shares['now'] / shares['release 2']:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--ward", action="store_true")
    parser.add_argument("--production", action="store_true")
    parser.add_argument("--patients", type=int, default=_PARENTS)
    parser.add_argument("--alarms", type=int, default=5)
    parser.add_argument("--only", choices=["release 2", "now"])
    main(**vars(parser.parse_args()))
