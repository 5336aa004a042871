"""`onsetwatch tuning-service`."""

import argparse
import threading
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from prometheus_client import REGISTRY
from sqlalchemy.exc import DBAPIError

from onsetwatch.commands.options import add_data, add_ports
from onsetwatch.messaging.link import Link
from onsetwatch.runtime.backups.opening import opened_mark, prepare_store
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.metrics import BROKER_CONNECTED
from onsetwatch.runtime.running import Loop, serve_metrics, stop_signal, tell_systemd
from onsetwatch.runtime.site import Site
from onsetwatch.runtime.starting import holding_store, still_starting
from tuning_service.server.api.fleet_methods import FleetApi
from tuning_service.server.api.fleet_metrics import FleetMetrics
from tuning_service.server.api.grpc_server import start_server
from tuning_service.server.api.methods import Api
from tuning_service.server.devices import after_restore, other_services
from tuning_service.server.devices.device_messaging import DeviceMessaging
from tuning_service.server.devices.enrolled import Enrolled
from tuning_service.server.jobs.job_queue import JobRunner
from tuning_service.server.rollouts import sender
from tuning_service.server.rollouts.approver import Approver
from tuning_service.server.rollouts.checker import Checker
from tuning_service.server.rollouts.replayer import Replayer
from tuning_service.server.storage import migrations
from tuning_service.server.storage.schema import (
    Base,
    Device,
    Enrolment,
    Job,
    Label,
    Patient,
    Rollout,
    RolloutPatient,
    StoredProfile,
    StoredShadowReport,
    open_database,
)
from tuning_service.server.storage.store import Store
from tuning_service.server.working.chores import chore, wake_on_writes
from tuning_service.server.working.side_process import staying_small

_WATCHDOG_SECONDS = 3
_GATHER_SECONDS = 3  # a device repeats its summary after 5 s
# A service wakes itself for what it writes. It sweeps for what another has left behind.
_SWEEP_SECONDS, _SHARED_SWEEP_SECONDS = 900, 30


def configure(parser: argparse.ArgumentParser) -> None:
    add_data(parser)
    add_ports(parser, "grpc", "metrics")


def run(arguments: argparse.Namespace) -> None:
    stop = stop_signal()
    site = Site.open(arguments.data)
    with holding_store(site, "tuning"), staying_small():
        with still_starting():
            prepare_store(site, "tuning", Path(migrations.__file__).parent, stop)
            database = open_database(site.database_url("tuning"))
        if not opened_mark(site).exists():
            opened_mark(site).touch()
        _serve(site, database, arguments, stop)


def _serve(
    site: Site, database: Database, arguments: argparse.Namespace, stop: threading.Event
) -> None:
    settings = site.settings
    store = Store(database, site.subfolder("eeg"), settings.patient_eeg_limit_gib * 2**30)
    after_restore.halt_rollouts(site, database)
    devices = DeviceMessaging(site, store)
    runner = JobRunner(store, settings.dask, devices.push)
    replayer, enrolled = Replayer(store), Enrolled(site, database)
    heartbeats, summaries = devices.heartbeats, devices.summaries
    api = Api(store, devices, heartbeats.heard_at)
    fleet_api = FleetApi(database, devices.push, heartbeats.heard_at, devices.offers)
    retention = settings.background_retention_days, settings.seizure_retention_days
    sweep = _SWEEP_SECONDS if database.is_sqlite else _SHARED_SWEEP_SECONDS
    following = chore("following credentials", enrolled.step, _SWEEP_SECONDS, lambda: 1)
    beats = chore("storing heartbeats", heartbeats.step, gap_seconds=lambda: 0.2)
    # A device waits for one receipt before the next summary, so only a fleet's are gathered.
    nights = chore(
        "storing summaries",
        summaries.step,
        gap_seconds=lambda: min(len(heartbeats.heard_at) / 1000, _GATHER_SECONDS),
    )
    heartbeats.wake, summaries.wake = beats.wake, nights.wake
    sending = chore("sending rollouts", fleet_api.sender.step, sweep, lambda: sender.STEP_SECONDS)
    rollouts = Rollout, RolloutPatient
    chores: dict[Loop, Collection[type[Base]]] = {
        chore("tuning", runner.step, sweep): (Patient, Job),
        chore("approving", Approver(replayer, devices.push).step, sweep): (StoredProfile,),
        chore("checking plans", Checker(replayer).step, sweep): (*rollouts, Patient),
        sending: (*rollouts, Patient, Device, StoredShadowReport),
        chore("fetching reported seizures", devices.request_clips, sweep, lambda: 30): (Label,),
        chore("retention", lambda: store.expire(*retention, time.time())): (),
        following: (Enrolment,),
        beats: (),
        nights: (),
    }
    if not database.is_sqlite:
        others = other_services.OtherServices(database, heartbeats, heartbeats.trusts_silence)
        chores[Loop("following other services", others.step, other_services.STEP_SECONDS)] = ()
    wake_on_writes(database, chores)
    heartbeats.doubt_presence()
    REGISTRY.register(FleetMetrics(database))
    server = start_server(site, api, fleet_api, arguments.grpc_port or settings.grpc_port)
    BROKER_CONNECTED.set_function(lambda: all(link.connected for link in devices.links))
    serve_metrics(settings.metrics_listen, arguments.metrics_port or settings.tuning_metrics_port)
    parts: list[Link | Loop] = [*devices.links, *chores]
    for part in parts:
        part.start()
    try:
        while not stop.is_set():
            database.require_sound()
            if enrolled.has_changed:
                following.wake()
            if not any(link.frozen for link in devices.links):
                tell_systemd("READY=1\nWATCHDOG=1")
            stop.wait(_WATCHDOG_SECONDS)
    finally:
        runner.stopping.set()
        replayer.stopping.set()
        server.stop(1).wait()
        for part in reversed(parts):
            part.stop()
        with suppress(DBAPIError):
            heartbeats.store_latest()
        database.close()
