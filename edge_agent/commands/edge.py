"""`onsetwatch edge`."""

import argparse
import logging
import os
import signal
import threading
from functools import partial
from pathlib import Path

from edge_agent.agent import Agent
from edge_agent.config import read_device_file
from edge_agent.sources import load_source
from edge_agent.storage.enrolment import claim_folder
from edge_agent.upgrading import place
from edge_agent.upgrading.place import Place
from edge_agent.upgrading.probation import Probation, probation_in
from edge_agent.upgrading.upgrades import Upgrades
from onsetwatch.errors import OnsetwatchError
from onsetwatch.messaging.addresses import LOOPBACK
from onsetwatch.runtime.running import lock_folder, serve_metrics, stop_signal

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=Path, required=True, metavar="FILE", help="from 'onsetwatch enroll device'"
    )


def run(arguments: argparse.Namespace) -> None:
    stop = stop_signal()
    folder = os.environ.pop(place.FOLDER_VARIABLE, None)  # the unit's starter sets it
    here = Place(Path(folder)) if folder else None
    probation = probation_in(here) if here else None
    try:
        _monitor(arguments.config, stop, here, probation)
    except Exception as error:
        if probation:
            probation.end(place.FAILED, f"it crashed: {type(error).__name__}: {error}")
        raise
    if probation:
        probation.end(place.INTERRUPTED, "it was stopped")


def _monitor(
    file: Path, stop: threading.Event, here: Place | None, probation: Probation | None
) -> None:
    config = read_device_file(file)
    config.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    upgrades = partial(Upgrades, config, here, file, probation) if here and config.broker else None
    with lock_folder(config.folder, "agent"):
        claim_folder(config.folder, config.enrolment_id)
        agent = Agent(config, load_source(config.source, config.folder), upgrades)
        signal.signal(signal.SIGUSR1, lambda *_: agent.press_button())
        try:
            serve_metrics(LOOPBACK, config.metrics_port)
        except OnsetwatchError as error:
            log.error("%s; monitoring goes on without them", error)
        agent.run(stop)
