"""`onsetwatch info`."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from onsetwatch.commands.options import add_rate
from onsetwatch.errors import OnsetwatchError
from onsetwatch.labels import read_seizures
from onsetwatch.recordings import open_recording


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_rate(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.file.is_dir():
        raise OnsetwatchError(f"{arguments.file} is a folder; name one recording in it")
    recording = open_recording(arguments.file, sampling_frequency=arguments.rate)
    notes = recording.notes
    try:
        seizures = read_seizures(recording)
    except OnsetwatchError as error:
        seizures, notes = None, [*notes, str(error)]
    if arguments.json:
        described = {
            "duration": recording.duration,
            "start": recording.start and recording.start.isoformat(),
            "channels": [
                {
                    "label": channel.label,
                    "name": channel.name,
                    "rate": channel.sampling_frequency,
                    "unit": channel.unit,
                    "used": channel.used,
                    "reason": channel.left_out or None,
                }
                for channel in recording.channels
            ],
            "seizures": None if seizures is None else list(map(asdict, seizures)),
            "notes": notes,
        }
        print(json.dumps(described, indent=2))
        return
    print(f"duration  {recording.duration:g} s")
    print(f"start     {recording.start or 'unknown'}")
    spans = ", ".join(f"{seizure.start:g} to {seizure.end:g} s" for seizure in seizures or ())
    print(f"seizures  {'not labelled' if seizures is None else spans or 'none'}")
    for note in notes:
        print(f"note      {note}")
    width = max(len(channel.label) for channel in recording.channels)
    print()
    for channel in recording.channels:
        use = f"used as {channel.name}" if channel.used else f"left out: {channel.left_out}"
        line = (
            f"{channel.label:{width}}  {channel.sampling_frequency:8g} Hz  {channel.unit:4}  {use}"
        )
        print("".join(c if c.isprintable() else "?" for c in line))
