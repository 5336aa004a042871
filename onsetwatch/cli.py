"""The `onsetwatch` command. It loads only the subcommand that is asked for."""

import argparse
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from onsetwatch import __version__
from onsetwatch.errors import OnsetwatchError

# Each module has `configure(parser)` and `run(arguments)`.
COMMANDS = {
    "demo": (
        "onsetwatch.launcher.demo.command",
        "play the whole loop on simulated or recorded EEG",
    ),
    "up": ("onsetwatch.launcher.commands.up", "run the broker and both services"),
    "enroll": ("alert_service.commands.enroll", "add a patient, caregiver or device"),
    "edge": ("edge_agent.commands.edge", "run the agent on a device"),
    "doctor": ("edge_agent.commands.doctor", "check a device, and say what to fix"),
    "detect": ("onsetwatch.commands.detect", "find seizures in recordings"),
    "tune": ("tuning_service.commands.tune", "fit a profile to one patient"),
    "tuning": ("tuning_service.commands.manage", "upload, tune, approve and roll back on a server"),
    "evaluate": ("tuning_service.commands.evaluate", "score detection on labelled recordings"),
    "train-confirmer": ("tuning_service.commands.train", "train the confirmer on many patients"),
    "download": ("onsetwatch.commands.download", "fetch CHB-MIT or Siena patients from PhysioNet"),
    "info": ("onsetwatch.commands.info", "show what is read from a recording"),
    "patient": ("onsetwatch.launcher.commands.patient", "list, export or erase patients"),
    "init": ("onsetwatch.launcher.commands.init", "make or change a server's folder"),
    "backup": ("onsetwatch.launcher.commands.backup", "save a server to one file, while it runs"),
    "restore": ("onsetwatch.launcher.commands.restore", "make a server's folder from a backup"),
    "token": (
        "onsetwatch.launcher.commands.token",
        "print the server's token for gRPC or the JSON API",
    ),
    "alert-service": ("alert_service.commands.serve", "run the alert service alone"),
    "tuning-service": ("tuning_service.commands.serve", "run the tuning service alone"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see '{self.prog} --help')\n")


def _run(words: Sequence[str]) -> int:
    parser = _Parser(
        prog="onsetwatch",
        description="An open, self-hosted EEG seizure monitor. Not a certified medical device.",
    )
    parser.add_argument("--version", action="version", version=f"onsetwatch {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if words and words[0] == name:
            module = importlib.import_module(module_name)
            module.configure(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    return arguments.run(arguments) or 0


def main(words: Sequence[str] | None = None) -> int:
    # The matrices here are small: BLAS threads would only spin, and take memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    for package in ("onsetwatch", "edge_agent", "tuning_service", "alert_service"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        return _run(sys.argv[1:] if words is None else words)
    except OnsetwatchError as error:
        complain(str(error))
    except ModuleNotFoundError as error:
        complain(f"this needs {error.name}; install Onsetwatch with its [server] extra")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return 130
    return 1


def complain(message: str) -> None:
    line = "".join(c if c.isprintable() else " " for c in message)
    print(f"onsetwatch: {line}", file=sys.stderr)
