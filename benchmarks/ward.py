"""The ward's board in Chromium, with few patients and with many, each with a simulated device.

python -m benchmarks.ward [--patients 500]
"""

import argparse
import statistics
import tempfile
import threading
import time
from pathlib import Path

from playwright.sync_api import expect

from benchmarks.fleet import HEARTBEAT_SECONDS, Fleet, allow_many_connections, enroll
from onsetwatch.launcher.demo.phone import Phone
from tests.browser import log_in, open_browser, open_page
from tests.stack import Stack

FEW = 30


def median_ms(work, times=20):
    seconds = []
    for _ in range(times):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return 1000 * statistics.median(seconds)


def measure(browser, folder, count):
    fleet, stop = Fleet(), threading.Event()

    def beat():
        while not stop.is_set():
            fleet.run(0.1)

    with Stack(folder) as stack, open_page(browser, "desktop") as page:
        phone = stack.enter_context(Phone(lambda _: None))
        for configuration in enroll(stack, count, phone.url):
            fleet.add(configuration)
        (beating := threading.Thread(target=beat, daemon=True)).start()
        time.sleep(HEARTBEAT_SECONDS)
        log_in(page, stack, "nurse")
        expect(page.locator(".board .good")).to_have_count(count)
        state = f"{stack.site.web_url}/live/state?search="
        result = {
            "to open": median_ms(page.reload),
            "an update": median_ms(lambda: page.request.get(state)),
        }
        stop.set()
        beating.join()
        return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--patients", type=int, default=500)
    many = parser.parse_args().patients
    allow_many_connections()
    with tempfile.TemporaryDirectory() as name, open_browser() as browser:
        results = []
        for count in (FEW, many):
            (folder := Path(name) / str(count)).mkdir()
            results.append(measure(browser, folder, count))
    for work, few_ms in results[0].items():
        many_ms = results[1][work]
        print(
            f"{work}: {few_ms:.0f} ms for {FEW}, {many_ms:.0f} for {many}: {many_ms / few_ms:.1f}x"
        )
