"""`onsetwatch evaluate`."""

import argparse
import json
from pathlib import Path

from onsetwatch.commands.complaints import complain
from onsetwatch.commands.detect import add_profile_options, chosen_profile
from onsetwatch.commands.options import add_rate
from onsetwatch.errors import OnsetwatchError
from onsetwatch.profiles import default_profile
from tuning_service.commands.options import add_tuning_options, tuning_options
from tuning_service.commands.remote import progress_bar
from tuning_service.commands.train import add_same_person
from tuning_service.evaluation import trials
from tuning_service.evaluation.patients import Patients, load_patients
from tuning_service.evaluation.presentation import as_tables, plot
from tuning_service.evaluation.summary import summarise_patients
from tuning_service.evaluation.training import Corpus
from tuning_service.executors import open_executor
from tuning_service.fitting.options import check_options
from tuning_service.fitting.reference import TunableModel
from tuning_service.fitting.workers import Workers

_VALIDATIONS = {"recording": trials.held_out_folds, "chronological": trials.chronological_folds}
_SEEN = (
    "The shipped confirmer was trained on parts of CHB-MIT, Siena and the other sets in "
    "docs/figures.md. For those people these figures are not held out; --train-on makes them so."
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER", help="labelled patients")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the tables")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="a .png, .svg or .pdf")
    parser.add_argument(
        "--train-on",
        type=Path,
        nargs="+",
        metavar="FOLDER",
        help="train the confirmer afresh on these, for each patient without that patient",
    )
    add_same_person(parser)
    add_profile_options(parser)
    parser.add_argument("--tuned", action="store_true", help="score per-patient tuning")
    parser.add_argument(
        "--validation",
        choices=_VALIDATIONS,
        help="with --tuned: hold out one recording at a time (default), or tune on earlier ones",
    )
    parser.add_argument(
        "--min-seizures", type=int, default=0, metavar="N", help="leave out patients with fewer"
    )
    add_tuning_options(parser)
    parser.add_argument("--dask", metavar="ADDRESS", help="run on this Dask cluster")
    add_rate(parser)


def _check(arguments: argparse.Namespace) -> None:
    if arguments.tuned and (arguments.profile or arguments.detector):
        raise OnsetwatchError("--tuned makes its own profiles; use --method to narrow it")
    tuning = arguments.validation or arguments.method or arguments.channel
    if not arguments.tuned and (tuning or arguments.false_alarms_per_day is not None):
        raise OnsetwatchError("--validation, --method, --channel and the budget go with --tuned")
    if arguments.train_on and (arguments.profile or arguments.detector):
        raise OnsetwatchError("--train-on is for the built-in profile, or for --tuned")
    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise OnsetwatchError("--plot must end in .png, .svg or .pdf")
    check_options(tuning_options(arguments))


def _models(
    arguments: argparse.Namespace, patients: Patients, workers: Workers
) -> dict[str, TunableModel]:
    corpus = Corpus(
        load_patients(
            arguments.train_on, arguments.same_person, arguments.rate, complain, go_on=True
        ),
        workers.within(0, 0.2),
    )
    models = corpus.held_out(workers.within(0.2, 1)) if patients.keys() & corpus.folds else {}
    if strangers := patients.keys() - models:
        models |= dict.fromkeys(strangers, corpus.train(workers.within(0.9, 1)))
    return models


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    profile = None if arguments.tuned else chosen_profile(arguments)
    notes: list[str] = []

    def tell(note: str) -> None:
        notes.append(note)
        complain(note)

    everyone = load_patients(
        arguments.folders, arguments.same_person, arguments.rate, tell, go_on=True
    )
    patients = {
        name: own
        for name, own in everyone.items()
        if sum(len(e.seizures) for e in own) >= arguments.min_seizures
    }
    split = _VALIDATIONS[arguments.validation or "recording"]
    folds = {name: split(own) for name, own in patients.items()} if arguments.tuned else {}
    patients = {name: own for name, own in patients.items() if folds.get(name, True)}
    if not patients:
        raise OnsetwatchError(
            "no patient has enough recordings with seizures to be scored this way"
        )
    with open_executor(arguments.dask) as executor, progress_bar() as progress:
        workers, models = Workers(executor, progress), {}
        if arguments.train_on:
            models, workers = (
                _models(arguments, patients, workers.within(0, 0.5)),
                workers.within(0.5, 1),
            )
        if profile is None:
            outcomes = trials.run_tuned(folds, tuning_options(arguments), models, workers)
        else:
            own = {
                name: default_profile(arguments.setting or "balanced", model=m)
                for name, m in models.items()
            }
            outcomes = trials.run_profiles(
                patients, dict.fromkeys(patients, profile) | own, workers
            )
    if left_out := [name for name in everyone if name not in patients]:
        notes.append(f"Left out, with too few seizures: {', '.join(left_out)}.")
    confirms = (
        any(e.HasField("confirmer") for e in profile.detectors)
        if profile
        else "confirmer" in (arguments.method or ["confirmer"])
    )
    if confirms and not arguments.train_on:
        notes.append(_SEEN)
    summary = summarise_patients(outcomes) | {"notes": notes}
    print(json.dumps(summary, indent=1) if arguments.json else as_tables(summary))
    if arguments.plot:
        plot(summary, arguments.plot)
