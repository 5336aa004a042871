"""`onsetwatch detect`."""

import argparse
from pathlib import Path

from onsetwatch.commands.complaints import complain
from onsetwatch.commands.options import add_rate
from onsetwatch.detectors import METHODS
from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.errors import OnsetwatchError, ProfileError
from onsetwatch.labels import events_name, write_events
from onsetwatch.pipeline import Pipeline, replay
from onsetwatch.profiles import default_profile, method_profile, only_method, read_profile
from onsetwatch.recordings import find_recordings, open_recording
from onsetwatch.rule import alarms_of
from onsetwatch.v1.profile_pb2 import Profile


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a recording, or a folder of them")
    parser.add_argument(
        "--out", type=Path, required=True, help="the events file; for a folder, a folder"
    )
    add_profile_options(parser)
    add_rate(parser)


def add_profile_options(parser: argparse.ArgumentParser) -> None:
    chosen = parser.add_mutually_exclusive_group()
    chosen.add_argument("--profile", type=Path, metavar="FILE", help="from 'onsetwatch tune'")
    chosen.add_argument(
        "--setting", choices=SETTINGS, help="of the built-in profile (default: balanced)"
    )
    parser.add_argument(
        "--detector", choices=METHODS, metavar="NAME", help=f"one alone of: {', '.join(METHODS)}"
    )
    parser.add_argument(
        "--paper", action="store_true", help="give --detector its paper's constants"
    )


def chosen_profile(arguments: argparse.Namespace) -> Profile:
    if arguments.paper and (arguments.profile or not arguments.detector):
        raise OnsetwatchError("--paper goes with --detector, and without --profile")
    if arguments.profile or arguments.setting:
        profile = (
            read_profile(arguments.profile)
            if arguments.profile
            else default_profile(arguments.setting)
        )
        return only_method(profile, arguments.detector) if arguments.detector else profile
    if arguments.detector:
        return method_profile(arguments.detector, paper=arguments.paper)
    return default_profile()


def _targets(path: Path, out: Path) -> dict[Path, Path]:
    if not path.is_dir():
        return {path: out / events_name(path) if out.is_dir() else out}
    if out.exists() and not out.is_dir():
        raise OnsetwatchError(f"{out} is a file; for a folder of recordings --out is a folder")
    targets: dict[Path, Path] = {}
    taken: set[Path] = set()
    for file in find_recordings(path):
        target = out / file.relative_to(path).with_name(events_name(file))
        if target in taken:  # night.edf beside night.csv
            target = target.with_name(f"{file.name}_events.tsv")
        targets[file] = target
        taken.add(target)
    return targets


def run(arguments: argparse.Namespace) -> int:
    profile = chosen_profile(arguments)
    failed = False
    for source, target in _targets(arguments.path, arguments.out).items():
        try:
            labels = source.with_name(events_name(source))
            if target.resolve() == source.resolve():
                raise OnsetwatchError(f"--out would overwrite the recording {source}")
            if target.exists() and target.resolve() == labels.resolve():
                raise OnsetwatchError(f"--out would overwrite the labels {labels}")
            recording = open_recording(source, sampling_frequency=arguments.rate)
            for note in recording.notes:
                complain(f"{source}: {note}")
            pipeline = Pipeline(profile, recording.labels, recording.sampling_frequency)
            alarms = alarms_of(replay(recording, pipeline))
            write_events(target, alarms, recording)
        except OnsetwatchError as error:
            complain(f"{source}: {error}" if isinstance(error, ProfileError) else str(error))
            failed = True
            continue
        times = ", ".join(f"{alarm.onset:g} s" for alarm in alarms)
        outcome = f"alarm at {times}" if alarms else "no alarm"
        if pipeline.blind_seconds > 0.05 * recording.duration:  # or "no alarm" would reassure
            outcome += (
                f"; no usable signal for {pipeline.blind_seconds:g} of {recording.duration:g} s"
            )
        elif not pipeline.ready:
            outcome += "; it ended before the detectors had warmed up"
        print(f"{source}: {outcome}")
    return int(failed)
