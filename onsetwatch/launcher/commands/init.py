"""`onsetwatch init`: makes or changes a server's folder without starting anything."""

import argparse
import tomllib
from typing import Any

from onsetwatch.commands.options import add_data
from onsetwatch.launcher.commands.up import add_site_options, site_from
from onsetwatch.runtime.certificates import ensure_certificates
from onsetwatch.runtime.credentials import export_passwords


def _setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError("it must be KEY=VALUE")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def configure(parser: argparse.ArgumentParser) -> None:
    add_data(parser)
    add_site_options(parser)
    parser.add_argument(
        "--set",
        type=_setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any key of site.toml",
    )


def run(arguments: argparse.Namespace) -> None:
    site = site_from(arguments, **dict(arguments.set))
    ensure_certificates(site)
    export_passwords(site)
    print(f"{site.folder} is ready. Restart the services if they are running.")
