"""`onsetwatch detect`."""

import argparse
import importlib.util
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from onsetwatch.commands.complaints import complain
from onsetwatch.commands.options import add_jobs, add_rate
from onsetwatch.commands.outputs import check_output, write_page, write_picture
from onsetwatch.commands.progress import ProgressBar
from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.detectors.methods import METHODS
from onsetwatch.detectors.scalp import POINTS
from onsetwatch.errors import OnsetwatchError, ProfileError
from onsetwatch.labels import events_name
from onsetwatch.labels.writing import check_events_path, write_events
from onsetwatch.night.from_file import replay_night
from onsetwatch.notebook.detecting import Alarms, detect
from onsetwatch.parallel.cores import count_cores, open_pool
from onsetwatch.parallel.workers import Workers
from onsetwatch.pipeline import Pipeline
from onsetwatch.profiles import default_profile, method_profile, only_method, read_profile
from onsetwatch.recordings import as_recording, find_recordings
from onsetwatch.recordings.formats import is_folder_of_recordings
from onsetwatch.text.numbers import in_digits
from onsetwatch.v1.profile_pb2 import Profile

_PICTURES, _PAGES = (".png", ".svg", ".pdf", ".jpg", ".jpeg"), (".html", ".htm")
_SUFFIXES = {"report": "_night.html", "plot": "_night.png"}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a recording, or a folder of them")
    outputs = parser.add_argument_group(
        "what to write; for a folder of recordings, each is a folder"
    )
    outputs.add_argument(
        "--out",
        type=Path,
        metavar="FILE.tsv",
        help="the alarms: SzCORE events in .tsv or .csv, or EDF+ annotations in .edf",
    )
    outputs.add_argument("--report", type=Path, metavar="FILE.html", help="the night, as one page")
    outputs.add_argument("--plot", type=Path, metavar="FILE.png", help="the night, as a picture")
    add_profile_options(parser)
    add_rate(parser)
    add_jobs(parser)


def add_profile_options(parser: argparse.ArgumentParser) -> None:
    """The flags that `chosen_profile` reads."""
    parser.add_argument(
        "--profile", type=Path, action="append", metavar="FILE", help="from 'onsetwatch tune'"
    )
    parser.add_argument(
        "--setting",
        choices=SETTINGS,
        help="of the built-in profile (default: balanced), or of --detector for the scalp",
    )
    parser.add_argument(
        "--detector", metavar="NAME", help=f"one alone of: {', '.join(METHODS)}; or a plugin"
    )
    parser.add_argument(
        "--paper", action="store_true", help="give --detector its paper's constants"
    )


def chosen_profile(arguments: argparse.Namespace) -> Profile:
    """The built-in one, unless a flag says otherwise. Flags that conflict are refused."""
    if len(set(arguments.profile or ())) > 1:
        raise OnsetwatchError("--profile is given twice; only 'evaluate --compare' takes several")
    if arguments.profile and arguments.setting:
        raise OnsetwatchError("--setting is not allowed with --profile")
    if arguments.paper and (arguments.profile or not arguments.detector):
        raise OnsetwatchError("--paper goes with --detector, and without --profile")
    if arguments.setting and arguments.detector in POINTS:
        return method_profile(arguments.detector, paper=arguments.paper, setting=arguments.setting)
    if arguments.profile or arguments.setting:
        profile = (
            read_profile(arguments.profile[0])
            if arguments.profile
            else default_profile(arguments.setting)
        )
        return only_method(profile, arguments.detector) if arguments.detector else profile
    if arguments.detector:
        return method_profile(arguments.detector, paper=arguments.paper)
    return default_profile()


def _outputs(arguments: argparse.Namespace) -> dict[str, Path]:
    """By their flags. A name that promises another kind of file is refused."""
    outputs = {
        flag: path for flag in ("out", "report", "plot") if (path := getattr(arguments, flag))
    }
    if not outputs:
        raise OnsetwatchError(
            "say what to write: --out FILE.tsv, --report FILE.html or --plot FILE.png"
        )
    for flag, path in outputs.items():
        if is_folder_of_recordings(arguments.path) or path.is_dir():
            continue
        suffix = path.suffix.lower()
        meant = "plot" if suffix in _PICTURES else "report" if suffix in _PAGES else None
        if meant not in (flag, None):
            raise OnsetwatchError(f"--{flag} writes no {suffix} file; use --{meant} {path}")
        if flag != "out" and not meant:
            endings = ", ".join(_PICTURES if flag == "plot" else _PAGES)
            raise OnsetwatchError(f"the name for --{flag} must end in one of {endings}")
    for flag, module in (("plot", "matplotlib"), ("report", "jinja2")):
        if flag in outputs and not importlib.util.find_spec(module):
            raise OnsetwatchError(f"--{flag} needs Onsetwatch's [plot] extra")
    return outputs


def _targets(path: Path, files: list[Path], flag: str, out: Path) -> dict[Path, Path]:
    suffix = _SUFFIXES.get(flag, "_events.tsv")

    def name(file: Path) -> str:
        return events_name(file).removesuffix("_events.tsv") + suffix

    if not is_folder_of_recordings(path):
        return {path: out / name(path) if out.is_dir() else out}
    if out.exists() and not out.is_dir():
        raise OnsetwatchError(f"{out} is a file; for a folder of recordings --{flag} is a folder")
    targets: dict[Path, Path] = {}
    taken: set[Path] = set()
    for file in files:
        target = out / file.relative_to(path).with_name(name(file))
        if target in taken:  # night.edf beside night.csv
            target = target.with_name(file.name + suffix)
        targets[file] = target
        taken.add(target)
    return targets


def run(arguments: argparse.Namespace) -> int:
    profile = chosen_profile(arguments)
    targets: dict[Path, dict[str, Path]] = {}
    outputs = _outputs(arguments)
    files = find_recordings(arguments.path, complain)
    for flag, out in outputs.items():
        for source, target in _targets(arguments.path, files, flag, out).items():
            targets.setdefault(source, {})[flag] = target
    tasks = [(source, paths, profile, arguments.rate) for source, paths in targets.items()]
    jobs, failed = min(arguments.jobs or count_cores(), len(tasks)), False
    with open_pool(jobs) if jobs > 1 else nullcontext() as pool, ProgressBar() as bar:
        workers = Workers(pool, bar) if len(tasks) > 1 else Workers()
        for outcome, complaints in workers.each("detecting", _try_to_detect, tasks):
            bar.clear()
            for complaint in complaints:
                complain(complaint)
            if outcome:
                print(outcome, flush=True)
            failed |= not outcome
    return int(failed)


def _try_to_detect(
    source: Path, targets: dict[str, Path], profile: Profile, rate: float | None
) -> tuple[str, list[str]]:
    """The line for stdout, which is empty if it failed, and those for stderr."""
    complaints: list[str] = []
    try:
        outcome = _detect(source, targets, profile, rate, complaints.append)
    except OnsetwatchError as error:
        cause = f"{source}: {error}" if isinstance(error, ProfileError) else str(error)
        return "", [*complaints, cause]
    return f"{source}: {outcome}", complaints


def _detect(
    source: Path,
    targets: dict[str, Path],
    profile: Profile,
    rate: float | None,
    tell: Callable[[str], None],
) -> str:
    """Gives the outcome in words."""
    if out := targets.get("out"):
        check_events_path(out)
    check_output(targets.get("report"))
    check_output(targets.get("plot"))
    recording = as_recording(source, rate)
    for note in recording.notes:
        tell(f"{source}: {note}")
    if targets.keys() == {"out"}:
        alarms, night = detect(recording, profile), None
    else:
        pipeline = Pipeline(profile, recording.labels, recording.sampling_frequency)
        changes, night = replay_night(recording, pipeline)
        alarms = Alarms(changes, pipeline, recording)
    if out:
        write_events(out, alarms, recording)
    if night and (report := targets.get("report")):
        from onsetwatch.night.report import render_report  # the plain install has no Jinja

        write_page(report, render_report(night, recording, profile.description))
    if night and (plot := targets.get("plot")):
        from onsetwatch.night.plot import draw_night  # the plain install has no matplotlib

        title = source.name.encode(errors="replace").decode()
        write_picture(plot, draw_night(night, title), dpi=130)
    times = ", ".join(f"{in_digits(alarm.onset)} s" for alarm in alarms)
    return "; ".join(filter(None, [f"alarm at {times}" if alarms else "no alarm", alarms.caution]))
