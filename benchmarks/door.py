"""The pages' port, with TLS, on loopback: what devices cost there, and what visitors can.

python -m benchmarks.door fleet [--devices 1000]    on Mosquitto and PostgreSQL
python -m benchmarks.door visitors                  on the embedded broker and SQLite

The fleet connects once by the broker's port and once by `/mqtt`, with no proxy. The visitors are
1,000 connections from 50 addresses, which come back whenever they are closed. Meanwhile 20 devices
raise 50 alarms through `/mqtt`, a parent logs in with a new browser, and one more device connects.
On a busy machine the run cannot show by how much a flood delays an alarm.
"""

import argparse
import asyncio
import json
import multiprocessing
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import psutil

from benchmarks.fleet import HEARTBEAT_SECONDS, allow_many_connections
from benchmarks.load import Bench, show
from onsetwatch.messaging.addresses import free_ports
from tests import door
from tests.stack import Stack

CONNECTIONS, ADDRESSES, ALARMS = 1000, 50, 50


@contextmanager
def bench_of(devices, *, production):
    allow_many_connections()
    (port,) = free_ports(1)
    settings = {"host": "home.invalid", "listen": "127.0.0.1", "web_port": port}
    settings["device_addresses"] = [url := f"wss://127.0.0.1:{port}/mqtt"]
    with (
        tempfile.TemporaryDirectory() as name,
        Stack(Path(name), production=production, **settings) as stack,
    ):
        bench = Bench(stack, devices)
        for configuration in bench.configurations:
            configuration["broker"]["address"] = url
        yield bench


def fleet(devices):
    with bench_of(devices, production=True) as bench:
        site = bench.stack.site
        for configuration in bench.configurations:
            configuration["broker"]["address"] = site.broker_address
        bench.grow_to(devices)
        for name, address in [("the broker's port", None), ("/mqtt", site.device_addresses[0])]:
            if address:
                for number in range(devices):
                    bench.fleet.drop(number)
                    bench.fleet.reconnect(number, address)
                bench.fleet.run(HEARTBEAT_SECONDS + 2)
            cpu, _ = bench.use()["alert"]
            bench.fleet.run(seconds := 3 * HEARTBEAT_SECONDS)
            later, megabytes = bench.use()["alert"]
            print(f"{name}: {megabytes:.0f} MB, {(later - cpu) / seconds:.0%} of a core")
            bench.singles("  single alarms")


def _post(path, body):
    head = f"POST {path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n"
    head += f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
    return (head + body).encode()


_LOGINS = count()
_GET = b"GET %s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer guess\r\n\r\n"
_WRONG = door.frame(door.connect_packet({"username": "p0", "password": "guess"}))
VISITS = {
    "nobody": None,
    "handshakes": list,
    "pages": lambda: [_GET % b"/login" * 20],
    "openapi.json, never read": lambda: [_GET % b"/openapi.json" * 20, None],
    "passwords": lambda: [
        _post("/api/v1/login", json.dumps({"login": f"x{next(_LOGINS)}", "password": "guess"}))
    ],
    "bodies that never end": lambda: [_post("/api/v1/login", " " * 65000)[:-1]],
    "WebSockets that never log in": lambda: [door.upgrade()],
    "WebSockets with wrong passwords": lambda: [door.upgrade(), _WRONG],
}
"""What each connection sends. After None it reads nothing."""


def _flood(site, name):
    async def visit(number, tls):
        source = f"127.0.2.{1 + number % ADDRESSES}", 0
        while True:
            with suppress(OSError):
                reader, writer = await asyncio.open_connection(
                    "127.0.0.1", site.settings.web_port, ssl=tls, local_addr=source
                )
                try:
                    for piece in (pieces := VISITS[name]()):
                        if piece is None:
                            await asyncio.sleep(30)
                            break
                        writer.write(piece)
                        await reader.read(200)
                    while pieces and pieces[-1] and await reader.read(65536):
                        pass
                finally:
                    writer.transport.abort()
            await asyncio.sleep(0.5)

    async def visit_all():
        tls = door.trust(site)
        await asyncio.gather(*(visit(number, tls) for number in range(CONNECTIONS)))

    allow_many_connections()
    asyncio.run(visit_all())


def _come_in(site, broker):
    """Seconds for a parent to log in and see the home page, and for a device to connect."""
    began = time.monotonic()
    with door.browser(site) as parent:
        assert door.log_in(parent).status_code == 303 and parent.get("/").status_code == 200
    middle = time.monotonic()
    with door.Paho(site, broker) as device:
        assert device.answer == 0
        return middle - began, time.monotonic() - middle


def _log_lines(stack):
    return sum(len(part.log_file.read_text().splitlines()) for part in (stack.alert, stack.broker))


def visitors(names):
    with bench_of(20, production=False) as bench, ThreadPoolExecutor(1) as pool:
        stack, service = bench.stack, psutil.Process(bench.stack.alert.pid)
        stack.api.call("POST", "/people", login="mum", password=door.PASSWORD)
        bench.grow_to(20, 2)
        for name in names or VISITS:
            sends = VISITS[name]
            flood = multiprocessing.get_context("spawn").Process(
                target=_flood, args=(stack.site, name), daemon=True
            )
            lines = _log_lines(stack)
            if sends:
                flood.start()
            bench.fleet.run(10)
            cpu, _ = bench.use()["alert"]
            bench.fleet.run(seconds := 6)
            later, megabytes = bench.use()["alert"]
            print(
                f"{name}: {(later - cpu) / seconds:.0%} of a core, {megabytes:.0f} MB, "
                f"{service.num_fds()} files, {service.num_threads()} threads"
            )
            coming = pool.submit(_come_in, stack.site, bench.flooder["broker"])
            show("  alarms", bench.latencies(bench.alarms(lambda sent: sent < ALARMS)))
            print("  a parent logs in in {:.1f} s, a device in {:.1f} s".format(*coming.result()))
            print(f"  {_log_lines(stack) - lines} log lines", flush=True)
            if sends:
                flood.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("part", choices=["fleet", "visitors"])
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--only", action="append", choices=VISITS, help="of the visitors")
    arguments = parser.parse_args()
    fleet(arguments.devices) if arguments.part == "fleet" else visitors(arguments.only)
