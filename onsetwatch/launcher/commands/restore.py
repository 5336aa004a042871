"""`onsetwatch restore`."""

import argparse
from pathlib import Path

from onsetwatch.commands.options import add_data
from onsetwatch.launcher.backup import restore


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="from 'onsetwatch backup'")
    parser.add_argument(
        "--database", metavar="URL", help="an empty PostgreSQL database (default: as before)"
    )
    add_data(parser)


def run(arguments: argparse.Namespace) -> None:
    restore(arguments.file, arguments.data, arguments.database)
    print(
        f"Restored into {arguments.data}. Repeat any revocation or erasure made since the backup."
    )
