"""Tuning as a family lives it, with each patient held out of the confirmer and of its reference.

python -m benchmarks.tuning_study CORPUS [PART ...] [--models FILE] [--more-muse FOLDER]

It takes each patient's recordings in order, and runs for about 25 minutes. Further rows call one
seizure in five false, or report seizures 3 minutes early or late.

- Other patients' seizures stand for types that tuning has not seen. Profiles from one seizure lose
  none of 211, and those from three none of 113. For this the adjustments are moved onto a model
  that has not seen that other patient.
- Each tuned profile is run on those people of `long` whom its confirmer has not seen. So each rate
  rests on only 28 to 46 distinct hours, and a few distinct false alarms. An adjustment names no
  channel, so it runs on their one channel unchanged.

On a Muse, it is tuned on derived seizures, and later ones lie on other recordings. False alarms are
counted on 6.9 distinct hours of Muse EEG, the other Muses' among them.

With no seizure, `sensitive` is tuned on the first half of each of the 20 people of `long`, with its
alarms marked as false. Seizures of the same fold are added onto the second half, each several
times. It gains little there.

Tuned on a Muse's first seizure alone, it finds 58 of 62 as before, 1 s sooner, at 2.3 false alarms
a day for 2.0.
"""

import statistics
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial

from benchmarks import alterations, derived, family
from benchmarks.bench import run_parts, show
from onsetwatch import default_profile, detect
from onsetwatch.measuring.scoring import Score, score, total
from onsetwatch.v1.report_pb2 import Doubt, TuningOptions
from tuning_service.evaluation.side_by_side.variants import on_other_model
from tuning_service.evaluation.trials import held_out_folds
from tuning_service.fitting.scoring.ranking import seconds_sooner
from tuning_service.fitting.tuner import tune
from tuning_service.studies.reproduction.trials import first


@dataclass(frozen=True)
class Pair:
    """The built-in profile and a tuned one, on the same EEG."""

    built_in: Score = field(default_factory=Score)
    tuned: Score = field(default_factory=Score)

    def __add__(self, other):
        return Pair(self.built_in + other.built_in, self.tuned + other.tuned)

    def seizures(self):
        lost = self.built_in.found - len(seconds_sooner(self.tuned, self.built_in))
        found = f"{self.built_in.found} → {self.tuned.found} of {self.tuned.seizures}"
        return f"{found}, {lost} lost"

    def delay(self):
        return f"{self.built_in.median_delay or 0:.1f} → {self.tuned.median_delay or 0:.1f} s"

    def false_alarms(self):
        hours = self.tuned.background_seconds / 3600
        return f"{self.built_in.false_alarms} → {self.tuned.false_alarms} in {hours:.1f} h"


def scored(recordings, profile):
    scores = []
    for one in recordings:
        if profile.channels and len(one.recording.labels) == 1:
            one = family.as_channels(one, list(profile.channels))
        alarms = [alarm.onset for alarm in detect(one.recording, profile)]
        scores.append(score(alarms, one.seizures, one.recording.duration))
    return total(scores)


def pair(recordings, built_in, tuned):
    before = scored(recordings, built_in)
    return Pair(before, before if tuned == built_in else scored(recordings, tuned))


def live(model, learnt_from, later, long, others):
    """`others` are other patients' seizures, each patient's with the model that lacks them."""
    result, built_in = tune(learnt_from, model=model), default_profile(model=model)
    unseen = [
        pair(
            own,
            default_profile(model=theirs),
            on_other_model(result.profile, theirs.at("balanced")),
        )
        for theirs, own in others
    ]
    pairs = {
        "later": pair(later, built_in, result.profile),
        "long": pair(long, built_in, result.profile),
        "others": sum(unseen, Pair()),
    }
    return pairs, result


def live_a_night(model, recordings, seizures, keep, wrong):
    built_in = default_profile("sensitive", model=model)
    earlier, second = family.halves(recordings)
    learnt_from = [kept for one in earlier for kept in keep(one, built_in)]
    learnt_from = family.every_fifth_wrong(learnt_from) if wrong else learnt_from
    result = tune(learnt_from, TuningOptions(setting="sensitive"), model=model)
    repeated = seizures * (1 + 15 // len(seizures)) if seizures else []  # a fold may have none
    added = [alterations.added_onto(one, second, seed) for seed, one in enumerate(repeated)]
    pairs = {
        "later": pair(added, built_in, result.profile),
        "long": pair(second, built_in, result.profile),
    }
    return pairs, result


class Study:
    def __init__(self, bench):
        self.bench = bench
        self.patients, self.long = defaultdict(list), defaultdict(list)
        for name, people in (("two-channel", self.patients), ("long", self.long)):
            for person, one in bench.load(name):
                people[person].append(one)

    def of_fold(self, people, person):
        folds = self.bench.folds
        return [one for name, own in people.items() if folds[name] == folds[person] for one in own]

    def run(self, name, splits, *, with_others=False):
        """`splits` gives pairs of a patient's recordings: those learnt from, and later ones."""
        tasks = []
        for person, own in self.patients.items():
            others = [
                (self.bench.models[other], [one for one in theirs if one.seizures])
                for other, theirs in self.patients.items()
                if other != person and with_others
            ]
            long = self.of_fold(self.long, person)
            for learnt_from, later in splits(own):
                tasks.append((self.bench.models[person], learnt_from, later, long, others))
        self.run_lives(name, tasks)

    def run_lives(self, name, tasks):
        """Many profiles are run over the same hours, which say no more for being counted again."""
        self.report(name, self.bench.workers.run("", live, tasks))
        distinct = {id(one): one.recording.duration for *_, long, _ in tasks for one in long}
        print(f"  distinct hours: {sum(distinct.values()) / 3600:.1f}")

    def run_nights(self, name, keep, *, wrong=False):
        tasks = []
        for person, own in self.long.items():
            seizures = [one for one in self.of_fold(self.patients, person) if one.seizures]
            tasks.append((self.bench.models[person], own, seizures, keep, wrong))
        self.report(name, self.bench.workers.run("", live_a_night, tasks))

    def report(self, name, outcomes):
        later, long, others = (
            sum((pairs.get(key, Pair()) for pairs, _ in outcomes), Pair())
            for key in ("later", "long", "others")
        )
        show(
            f"{name} ({len(outcomes)} profiles)",
            later.seizures(),
            later.delay(),
            later.false_alarms(),
            long.false_alarms(),
            others.seizures() if others.tuned.seizures else "",
        )
        results = [result for _, result in outcomes]
        print("  chosen:", dict(Counter(result.candidates[0].variant for result in results)))
        print(
            "  doubts:", dict(Counter(Doubt.Kind.Name(d.kind) for r in results for d in r.doubts))
        )
        if gains := [
            seconds
            for pairs, _ in outcomes
            for seconds in seconds_sooner(pairs["later"].tuned, pairs["later"].built_in)
        ]:
            print(f"  sooner by a mean of {statistics.fmean(gains):.1f} s", flush=True)


def one_seizure(study):
    study.run("the first seizure", first(1), with_others=True)


def three_seizures(study):
    study.run("the first three", first(3), with_others=True)


def held_out(study):
    study.run("all but one recording", held_out_folds)


def headset(study):
    """Derived seizures on a Muse. Later ones lie on other recordings of it than those learnt from,
    and false alarms are counted on yet others."""
    bench, patients = study.bench, defaultdict(list)
    hosts = [one for _, one in bench.muses("headsets")]
    earlier, later = hosts[::2], hosts[1::2]
    quiet = [one for _, one in bench.muses("seizure-free") + bench.more_muses]
    for person, one in bench.load("onset-clips", "full-montage"):
        patients[person] += [one] * bool(one.seizures)
    for count in (1, 3):
        tasks = []
        for person, own in patients.items():
            laid = [
                derived.on_muse(one, earlier if seed < count else later, len(tasks) * 100 + seed)
                for seed, one in enumerate(own)
            ]
            for learnt_from, afterwards in first(count)(laid):
                tasks.append((bench.models[person], learnt_from, afterwards, quiet, []))
        study.run_lives(f"the first {count} on a Muse", tasks)


def nights(study):
    study.run_nights("half of long, whole", family.marked)
    study.run_nights("half of long, as clips", family.clips)


def wrong_answers(study):
    def misjudged(own):
        folds = enumerate(held_out_folds(own))
        return [(family.every_fifth_wrong(seen, n % 2), later) for n, (seen, later) in folds]

    def mistimed(seconds, count, own):
        return [
            ([family.reported_off(one, seconds) if one.seizures else one for one in seen], later)
            for seen, later in first(count)(own)
        ]

    def only_wrong(own):
        return [
            (family.every_fifth_wrong([one]), [other for other in own if other is not one])
            for one in own
            if one.seizures
        ]

    study.run("one seizure in five called false", misjudged)
    study.run("a seizure called false, and no other verdict", only_wrong)
    study.run_nights("one false alarm in five called a seizure", family.clips, wrong=True)
    for seconds in (-180, 180):
        for count in (1, 3):
            study.run(f"{count} reported {seconds:+} s off", partial(mistimed, seconds, count))


PARTS = (one_seizure, three_seizures, held_out, headset, nights, wrong_answers)

if __name__ == "__main__":
    show("After", "Later seizures", "Delay", "False, own", "False, long", "Others' seizures")
    run_parts(PARTS, Study)
