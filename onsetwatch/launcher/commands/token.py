"""`onsetwatch token`."""

import argparse

from onsetwatch.commands.options import add_data
from onsetwatch.runtime.site import Site


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("service", choices=["grpc", "api"], help="either gives full rights")
    add_data(parser)


def run(arguments: argparse.Namespace) -> None:
    print(Site.open(arguments.data).key(arguments.service))
