"""`onsetwatch alert-service`."""

import argparse
import ctypes
import gc
import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from alert_service.people.decisions import open_store
from alert_service.running.service import AlertService, run_service
from alert_service.web.app import make_app
from alert_service.web.door.server import Door
from alert_service.web.pages.entry import setup_link
from onsetwatch.commands.options import add_data, add_ports
from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import write_atomically
from onsetwatch.limits import FROZEN_SECONDS
from onsetwatch.messaging.addresses import listen
from onsetwatch.runtime import disk, troubles
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.running import BROKER_FAILS, Loop, serve_metrics, stop_signal, tell_systemd
from onsetwatch.runtime.site import Site, public_url_problem
from onsetwatch.runtime.starting import holding_store, still_starting
from onsetwatch.runtime.troubles import Trouble
from onsetwatch.runtime.web_tls import (
    CHECK_SECONDS,
    PROXY_CHECK_SECONDS,
    WebTls,
    check_proxy_certificate,
)

log = logging.getLogger(__name__)
_PROXY_START_SECONDS = 120  # after a power cut, it may yet have to renew its certificate


def configure(parser: argparse.ArgumentParser) -> None:
    add_data(parser)
    add_ports(parser, "web", "metrics")


def run(arguments: argparse.Namespace) -> None:
    stop = stop_signal()
    sys.setswitchinterval(0.001)  # what an alarm's thread may wait after each query
    site = Site.open(arguments.data)
    disk.tend_reserve(site.folder)
    try:
        with holding_store(site, "alert"):
            with still_starting():
                database = open_store(site, stop)
            _serve(site, database, arguments, stop)
    except DBAPIError as error:
        cause = str(error.orig).splitlines()[0]
        raise OnsetwatchError(f"the database cannot be used, so nobody is rung: {cause}") from None


def _serve(
    site: Site, database: Database, arguments: argparse.Namespace, stop: threading.Event
) -> None:
    settings = site.settings
    if settings.shared_subscriptions:
        _stay_on_one_core()
    listener = listen(site.listen_host, arguments.web_port or settings.web_port, "the web app")
    web_turned_at = time.monotonic()

    def note_web_turn() -> None:
        nonlocal web_turned_at
        web_turned_at = time.monotonic()

    with run_service(site, database) as (service, vital_threads), _certificates(site) as tls:
        door = Door(make_app(service), site, listener, tls, note_web_turn)
        web = threading.Thread(target=door.open, name="web", daemon=True)
        web.start()
        _write_setup_link(service)
        _tell_of_a_path(site)
        serve_metrics(
            settings.metrics_listen, arguments.metrics_port or settings.alert_metrics_port
        )
        _settle_memory()
        has_reported = False
        while not stop.wait(2 if has_reported else 0.5):
            if not web.is_alive():
                raise OnsetwatchError("the web server has died")
            database.require_sound()
            is_frozen = any(thread.frozen for thread in vital_threads)
            if not is_frozen and time.monotonic() - web_turned_at < FROZEN_SECONDS:
                status = "" if service.health.hears_devices else BROKER_FAILS
                tell_systemd(f"READY=1\nWATCHDOG=1\nSTATUS={status}")
                has_reported = True
        door.close()
        web.join(5)


@contextmanager
def _certificates(site: Site) -> Iterator[WebTls | None]:
    tls, started_at = WebTls(site) if site.uses_tls else None, time.monotonic()

    def check_proxy() -> None:
        if time.monotonic() - started_at > _PROXY_START_SECONDS or not site.settings.public_url:
            check_proxy_certificate(site)

    # Not stopped: it holds nothing, and may be waiting for a name server.
    Loop("the proxy's certificate", check_proxy, PROXY_CHECK_SECONDS).start()
    with ExitStack() as stack:
        if tls:
            (loop := Loop("the pages' certificate", tls.check, CHECK_SECONDS)).start()
            stack.callback(loop.stop)
        yield tls


def _tell_of_a_path(site: Site) -> None:
    """Releases 1 and 2 stored such a URL, and it must not keep alarms from starting."""
    if problem := public_url_problem(site.settings.public_url):
        troubles.note(site.folder, Trouble.PUBLIC_URL, cause=problem)
    else:
        troubles.clear(site.folder, Trouble.PUBLIC_URL)


def _settle_memory() -> None:
    gc.collect()
    gc.freeze()  # a full collection over the imported modules would stall an alarm
    with suppress(AttributeError):  # only glibc has it, and keeps what the start has freed
        ctypes.CDLL(None).malloc_trim(0)


def _stay_on_one_core() -> None:
    """Python runs one thread at a time. Under a fleet's load, handing the turn from core to core
    doubles an alarm's delay. The system has already put it on a core that had room."""
    with suppress(OSError):  # only Linux has these
        core = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[36])
        os.sched_setaffinity(0, {core})


def _write_setup_link(service: AlertService) -> None:
    """It is a secret, so it goes to a private file and not to the log."""
    try:
        if link := setup_link(service):
            write_atomically(service.site.setup_file, link + "\n", private=True)
        else:
            service.site.setup_file.unlink(missing_ok=True)
    except OSError as error:  # a full disk must not keep alarms from starting
        log.warning("the set-up link could not be written: %s", error)
