"""`onsetwatch supervise`."""

import argparse

from onsetwatch.commands.options import add_data
from onsetwatch.launcher.keeping import Keeping
from onsetwatch.launcher.mending import mend_files
from onsetwatch.launcher.processes import Part, own_command
from onsetwatch.launcher.supervisor import TEND_SECONDS, Supervisor
from onsetwatch.runtime.running import stop_signal
from onsetwatch.runtime.site import Site


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("service", choices=["alert-service", "tuning-service"])
    add_data(parser)


def run(arguments: argparse.Namespace) -> None:
    stop = stop_signal()
    command = own_command(arguments.service, "--data", arguments.data)
    part = Part(arguments.service.replace("-", " "), command)
    mend_files(site := Site.open(arguments.data))
    supervisor = Supervisor([part], site=site)
    keeping = Keeping(site) if arguments.service == "alert-service" else None
    part.start()
    try:
        while not stop.wait(TEND_SECONDS):
            supervisor.tend()
            if keeping and supervisor.is_ready(part):
                keeping.tend()
    finally:
        if keeping:
            keeping.stop()
        part.stop()
