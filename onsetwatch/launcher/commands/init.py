"""`onsetwatch init`: makes or changes a server's folder without starting anything."""

import argparse
import tomllib
from typing import Any

from onsetwatch.commands.options import add_data
from onsetwatch.errors import OnsetwatchError
from onsetwatch.launcher.commands.up import add_site_options, site_from
from onsetwatch.launcher.mending import mend_files
from onsetwatch.runtime.certificates import check_certificates, ensure_certificates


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
    parser.add_argument(
        "--new-authority",
        action="store_true",
        help="replace the certificate that phones trust; devices are not affected",
    )


def run(arguments: argparse.Namespace) -> None:
    site = site_from(arguments, **dict(arguments.set))
    if arguments.new_authority and not site.uses_tls:
        raise OnsetwatchError("this server has no --host, and so no certificates")
    ensure_certificates(site, new_authority=arguments.new_authority)
    mend_files(site)
    if arguments.new_authority:
        check_certificates(site)
        print(
            "After the restart, remove the old certificate from each phone, "
            f"and install the new one from {site.web_url}/phone"
        )
    print(f"{site.folder} is ready. Restart the services if they are running.")
