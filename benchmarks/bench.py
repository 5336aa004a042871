"""What the studies of detection share: the corpus, the held-out models, and their tables.

The corpus is in the SzCORE layout, and docs/figures.md credits its sources.

- `two-channel`: 37 seizures of 8 CHB-MIT patients, each with 30 to 70 s before it, and 25 quiet
  runs of 30 s. C3-P3 and C4-P4, low-passed at 30 Hz.
- `full-montage`: 10 of the same seizures (chb01 and chb02) with 10 s before each, and 19 quiet
  minutes. 18 channels.
- `onset-clips`: 76 seizures of 14 CHB-MIT and 9 Siena patients, from their onset.
- `seizure-free`: 5.4 h from Emotiv and Muse headsets, a 19-channel cap and CHB-MIT.
- `long`: 48.8 h from 20 adults, one channel each: 17 asleep in a clinic, and 3 at home by day.
  Seizure-free by context, not by review.
- `headsets`: 2.2 h from 25 people with epilepsy on an Emotiv, and 1.1 h more from the Muse wearer
  of `seizure-free`. Seated, without seizures.
- `children`: 2.4 h from 60 children aged 7 to 12, awake. 19 channels.
- `headset-faults`: Four runs of real Muse EEG, in which an ear electrode loses contact or the
  headset comes off. Those faults are simulated.
- The other Muses: 5.1 h from four people, with real bad contact: the day 2020-11-23 and the task
  recordings of a public thesis (https://github.com/ErikBjare/thesis), joined into EDF files. It has
  no licence, so it is only measured on, with `--more-muse FOLDER`.

The shipped confirmer is fitted on all but the last two, so its figures on those people mean nothing
without `--train-on`. The studies hold each person out by themselves. That takes 10 minutes of
training, which `--models FILE` keeps between runs.

No test is untouched. What each choice of design was made on:

- The features, the scenes, the model's size, the averages, the safety nets, the end of a seizure:
  everyone's held-out scores, over dozens of trials.
- The bonus for agreeing channels, and the aim of `balanced`: the studies' tables of false alarms
  and seizures.
- The limits of lost contact and of noise: the Muse recordings, the other Muses and
  `headset-faults`.
- How far tuning may raise a score, and how many of other people's seizures it may lose:
  `tuning_study`'s first table.
- The grid from which the methods' own settings are chosen; when SONF uses its ratio for faint
  seizures: all 37 seizures and `long`. The grid was widened once, and SONF's rule changed once,
  after their results were seen.
"""

import argparse
import pickle
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from scipy import stats

from benchmarks import alterations
from onsetwatch import Pipeline, default_profile, open_recording
from onsetwatch.detectors.rule import ChangeKind, alarms_of
from onsetwatch.measuring.scoring import EARLY_SECONDS, is_false
from onsetwatch.parallel.workers import Workers
from onsetwatch.pipeline import replay
from onsetwatch.recordings import find_recordings
from tuning_service.evaluation.patients import load_patients
from tuning_service.evaluation.summary import per_day, summarise
from tuning_service.evaluation.training.corpus import Corpus
from tuning_service.evaluation.training.views import MUSE_LABELS
from tuning_service.evaluation.trials import Outcome
from tuning_service.executors import open_executor
from tuning_service.fitting.examples.labelled import LabelledRecording

SETS = (
    "two-channel",
    "full-montage",
    "onset-clips",
    "seizure-free",
    "headsets",
    "children",
    "long",
)
SAME_PERSON = [("chb21", "chb01")]
EMERGENCY_SECONDS = 300
ADDED_TRIES = 3


@dataclass(frozen=True)
class Run:
    outcome: Outcome
    ends: list
    """The `Change` that ended each alarm."""
    warnings: int

    def found_by(self):
        """The end of the alarm that found its one seizure, if any did."""
        (seizure,) = self.outcome.seizures
        in_time = (
            end
            for end in self.ends
            if seizure.start - EARLY_SECONDS <= end.alarm_seconds <= seizure.end
        )
        return next(in_time, None)

    def false_seconds(self):
        """How long each false alarm was open, as the server would time it."""
        false = [end for end in self.ends if is_false(end.alarm_seconds, self.outcome.seizures)]
        return [end.at_seconds - end.start_seconds + end.earlier_seconds for end in false]


def run_one(person, labelled, profile, alter):
    labelled = alter(labelled) if alter else labelled
    recording = labelled.recording
    changes = list(
        replay(recording, Pipeline(profile, recording.labels, recording.sampling_frequency))
    )
    outcome = Outcome(person, "", recording.duration, labelled.seizures, alarms_of(changes), "")
    ends = [c for c in changes if c.kind is ChangeKind.END and c.alarm_seconds is not None]
    return Run(outcome, ends, sum(change.kind is ChangeKind.WARNING for change in changes))


def strict(runs):
    return summarise([run.outcome for run in runs])["strict"]


def found(count, of, tries=1):
    """With Clopper and Pearson's interval. A seizure that is tried several times counts once."""
    hits, misses = count / tries, (of - count) / tries
    low = stats.beta.ppf(0.025, hits, misses + 1) if hits else 0
    high = stats.beta.ppf(0.975, hits + 1, misses) if misses else 1
    return f"{count} of {of} ({low:.0%} to {high:.0%})"


def show(name, *cells):
    print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)


def show_scores(name, runs, tries=1):
    scores = strict(runs)
    delay, hours = scores["median_delay_seconds"], scores["background_hours"]
    has_spread = delay["low"] is not None and tries == 1
    spread = f" ({delay['low']:.1f} to {delay['high']:.1f})" if has_spread else ""
    rate = per_day(scores["false_alarms"], 3600 * hours)
    show(
        name,
        found(scores["found"], scores["seizures"], tries) if scores["seizures"] else "-",
        "-" if delay["value"] is None else f"{delay['value']:.1f} s{spread}",
        f"{scores['false_alarms']} in {hours:.1f} h",
        f"{rate['value']:.1f} ({rate['low']:.1f} to {rate['high']:.1f})" if hours else "-",
        f"{max((s for run in runs for s in run.false_seconds()), default=0):.0f} s",
    )


class Bench:
    """The corpus, the held-out models, and the ways to run one over the other."""

    def __init__(self, folder, workers, models_file=None, more_muse=None):
        self.folder, self.workers = folder, workers
        self.more_muses = [
            ("", LabelledRecording(path.name, open_recording(path)))
            for path in (find_recordings(more_muse) if more_muse else ())
        ]
        self.life = self.load("two-channel", "seizure-free", "headsets", "children", "long")
        self.seizures = [pair for pair in self.life if pair[1].seizures]
        if models_file and models_file.exists():
            self.folds, self.models = pickle.loads(models_file.read_bytes())
            return
        corpus = Corpus(load_patients([folder / name for name in SETS], SAME_PERSON), workers)
        self.folds, self.models = corpus.folds, corpus.held_out(workers)
        if models_file:
            models_file.write_bytes(pickle.dumps((self.folds, self.models)))

    def load(self, *sets):
        patients = load_patients([self.folder / name for name in sets], SAME_PERSON)
        return [(person, labelled) for person, own in patients.items() for labelled in own]

    def muses(self, *sets):
        return [pair for pair in self.load(*sets) if tuple(pair[1].recording.labels) == MUSE_LABELS]

    def with_own_background(self):
        """Each seizure of a full montage whose patient has background too, after some of it."""
        clips, joined = self.load("onset-clips", "full-montage", "seizure-free"), []
        for place, (person, clip) in enumerate(clips):
            quiet = [
                (abs(other - place + 0.5), one)
                for other, (name, one) in enumerate(clips)
                if name == person
                and not one.seizures
                and one.recording.labels == clip.recording.labels
            ]
            if clip.seizures and quiet:
                nearest = min(quiet, key=lambda pair: pair[0])[1]
                joined.append((person, alterations.joined(nearest, clip)))
        return joined

    def built_in(self, setting="balanced"):
        """Someone from outside the corpus gets the shipped model, which has not seen them."""
        return lambda person: default_profile(setting, model=self.models.get(person))

    def run(self, recordings, profile_of=None, alter=None):
        profile_of = profile_of or self.built_in()
        tasks = [(person, one, profile_of(person), alter) for person, one in recordings]
        return self.workers.run("", run_one, tasks)

    def run_added(self, profile_of=None, rows=slice(None), tries=ADDED_TRIES):
        """The hosts are of the seizure's own fold, so that the model has seen neither person."""
        profile_of, long = profile_of or self.built_in(), self.load("long")
        tasks = []
        for person, labelled in self.seizures * tries:
            hosts = [one for name, one in long if self.folds[name] == self.folds[person]]
            alter = partial(alterations.added_onto, hosts=hosts, seed=len(tasks), rows=rows)
            tasks.append((person, labelled, profile_of(person), alter))
        return self.workers.run("", run_one, tasks)


def run_parts(parts, make_study=lambda bench: bench, only_when_named=()):
    """A study's command line. Each part is a function of the study."""
    named = {part.__name__: part for part in (*parts, *only_when_named)}
    parser = argparse.ArgumentParser()
    parser.add_argument("corpus", type=Path)
    parser.add_argument("parts", nargs="*", metavar="|".join(named))
    parser.add_argument("--models", type=Path, help="keep the held-out models here between runs")
    parser.add_argument(
        "--more-muse", type=Path, help="Muse recordings without seizures, of other people"
    )
    given = parser.parse_args()
    chosen = [named[name] for name in given.parts] or parts
    with open_executor() as executor:
        study = make_study(Bench(given.corpus, Workers(executor), given.models, given.more_muse))
        for part in chosen:
            print(f"\n{part.__name__}")
            part(study)
