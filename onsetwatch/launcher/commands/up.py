"""`onsetwatch up`."""

import argparse
import os

from onsetwatch.commands.options import add_data
from onsetwatch.launcher.awake import staying_awake
from onsetwatch.launcher.server import Server
from onsetwatch.launcher.supervisor import TEND_SECONDS
from onsetwatch.runtime.running import stop_signal, tell_systemd
from onsetwatch.runtime.site import Site


def configure(parser: argparse.ArgumentParser) -> None:
    add_data(parser)
    add_site_options(parser)


def add_site_options(parser: argparse.ArgumentParser) -> None:
    kept = parser.add_argument_group("kept in DIR/site.toml for later runs")
    kept.add_argument(
        "--host",
        metavar="NAME",
        help="the name or address at which devices and phones reach this machine; "
        "turns on TLS and listens on every interface (default: loopback only)",
    )
    for name in ("mqtt", "grpc", "web"):
        kept.add_argument(f"--{name}-port", type=int, metavar="PORT", help="default: a free one")


def site_from(arguments: argparse.Namespace, /, **more: object) -> Site:
    names = ("host", "mqtt_port", "grpc_port", "web_port")
    return Site.create(arguments.data, **{name: getattr(arguments, name) for name in names} | more)


def run(arguments: argparse.Namespace) -> None:
    stop = stop_signal()
    site = site_from(arguments)
    with Server(site, stop=stop) as server, staying_awake():
        if stop.is_set():
            return
        print(
            f"Onsetwatch is running at {site.web_url}. It is not a certified medical device.",
            flush=True,
        )
        if site.setup_file.exists():
            link = (
                site.setup_file.read_text().strip()
                if os.isatty(1)
                else f"the link in {site.setup_file}"
            )
            print(f"To set it up, open {link}", flush=True)
        tell_systemd("READY=1")
        while not stop.wait(TEND_SECONDS):
            server.tend()
            tell_systemd("WATCHDOG=1")
