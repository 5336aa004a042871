"""`onsetwatch supervise`."""

import argparse

from onsetwatch.commands.options import add_data
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.launcher.supervisor import Supervisor
from onsetwatch.runtime.running import stop_signal


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("service", choices=["alert-service", "tuning-service"])
    add_data(parser)


def run(arguments: argparse.Namespace) -> None:
    stop = stop_signal()
    command = own_command(arguments.service, "--data", arguments.data)
    part = Part(arguments.service.replace("-", " "), command)
    supervisor = Supervisor([part])
    part.start()
    try:
        while not stop.wait(0.2):
            supervisor.tend()
    finally:
        part.stop()
