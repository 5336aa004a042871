"""Chooses the settings of the methods that run alone, and measures them with people held out.

python -m benchmarks.scalp_settings CORPUS [METHOD ...]

Each setting has an aim in false alarms a day. Of the points that keep to it, the one that finds the
most seizures wins, and then the quickest. Each person is scored with the point that wins without
them. The point that wins on everyone is printed too, for `onsetwatch/detectors/scalp.py`.
`headsets` has no say in the choice.

For LMS averaging, only the threshold is chosen without the person. Its band, predictor, smoothing,
median and hold come from about 60 trials on all 37 seizures, `long` and `seizure-free`, so expect
worse on new people. In a trial that left the hold to the choice too, each setting found four to
seven fewer.

Held out, `sensitive` finds 31 of 37 with line length, 32 with LMS averaging and 34 with
Osorio-Frei, at 16 to 21 false alarms a day on `long`. Only LMS averaging keeps to the aim of
`quiet`. On one person's Muse its three settings raised 3, 2 and 1 false alarms in 2.9 h. How many
seizures it finds on a headset was not measured.
"""

import argparse
import itertools
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks import alterations
from benchmarks.bench import SAME_PERSON, run_one, show_scores
from onsetwatch.blocks import to_ticks
from onsetwatch.detectors.methods import build_detector, make_entry
from onsetwatch.detectors.scalp import BUILDERS, Point
from onsetwatch.interval import Interval
from onsetwatch.measuring.scoring import Score, score, total
from onsetwatch.parallel.workers import Workers
from onsetwatch.profiles import SAMPLING_FREQUENCY, make_profile
from onsetwatch.signal.streaming import RunLength
from tuning_service.evaluation.patients import load_patients
from tuning_service.executors import open_executor
from tuning_service.fitting.examples.labelled import Excerpt, shared_channels
from tuning_service.fitting.fitters.operating_point import alarm_times
from tuning_service.fitting.scoring.ranking import mean_delay

AIMS = {"sensitive": 24, "balanced": 6, "quiet": 2}
HOLDS_SECONDS = (2, 3, 5, 8, 10, 12, 15, 18, 24)
BANDS = [Point(1, 0, band) for band in ((1, 30), (2, 12), (3, 12), (3, 20), (5, 25))]
# Each has its bands, thresholds and holds.
GRIDS = {
    "line-length": (BANDS, (50, 70, 85, 100, 120, 140, 170, 200, 280), HOLDS_SECONDS),
    "lms-averaging": (
        [Point(1, 10, (2, 8))],  # it holds by the sample, which ticks cannot stand in for
        (1.3, 1.5, 1.7, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 25),
        (10,),
    ),
    "osorio-frei": (BANDS, (3, 4, 5, 6, 8, 11, 16, 22), HOLDS_SECONDS),
}
CHOSEN_ON = ("two-channel", "long", "seizure-free")


def entry_at(method, point):
    return make_entry(method, BUILDERS[method](point, SAMPLING_FREQUENCY))


def scores_on_grid(method, labelled):
    """By a short cut, which takes every hold from one pass. It only chooses; it is not reported."""
    channels = shared_channels([labelled])
    excerpt = Excerpt(labelled, Interval(0, labelled.recording.duration)).load(channels)
    shapes, thresholds, holds = GRIDS[method]

    def detector_at(point):
        return build_detector(entry_at(method, point), channels, SAMPLING_FREQUENCY)

    scores = {}
    for shape in shapes:
        measured = detector_at(shape).measure(excerpt.block)
        for threshold in thresholds:
            point = replace(shape, threshold=threshold)
            runs = RunLength().count(detector_at(point).decide(measured)).max(axis=0)
            for hold in holds:
                alarms = alarm_times(runs > to_ticks(hold - shape.hold_seconds))
                own = score(alarms, excerpt.seizures, excerpt.duration)
                scores[replace(point, hold_seconds=hold)] = own
    return scores


def choose(by_point, aim, without=None):
    def rank(point):
        result = total(own for person, own in by_point[point].items() if person != without)
        rate = 86400 * result.false_alarms / result.background_seconds
        return max(0, rate - aim), result.missed, mean_delay(result)

    return min(by_point, key=rank)


def study(method, sets, workers):
    everything = [pair for name in CHOSEN_ON for pair in sets[name]]
    grids = workers.run("", scores_on_grid, [(method, one) for _, one in everything])
    by_point = defaultdict(lambda: defaultdict(Score))
    for (person, _), grid in zip(everything, grids, strict=True):
        for point, own in grid.items():
            by_point[point][person] += own
    people = {person for person, _ in itertools.chain(*sets.values())}
    seizures = [(person, one) for person, one in sets["two-channel"] if one.seizures]
    hosts = [one for _, one in sets["long"]]
    for setting, aim in AIMS.items():
        print(f"\n{method}, {setting}: {choose(by_point, aim)}")
        profiles = {
            person: make_profile([entry_at(method, choose(by_point, aim, person))])
            for person in people
        }
        on_muse = []
        for name, own in sets.items():
            tasks = [(person, one, profiles[person], None) for person, one in own]
            show_scores(name, runs := workers.run("", run_one, tasks))
            on_muse += [run for run in runs if run.outcome.patient == "muse"]
        show_scores("the Muse of both sets", on_muse)
        tasks = [
            (person, one, profiles[person], partial(alterations.added_onto, hosts=hosts, seed=seed))
            for seed, (person, one) in enumerate(seizures * 5)
        ]
        show_scores("added onto long", workers.run("", run_one, tasks))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("corpus", type=Path)
    parser.add_argument("methods", nargs="*", metavar="|".join(GRIDS))
    arguments = parser.parse_args()
    loaded = {}
    for set_name in (*CHOSEN_ON, "headsets"):
        patients = load_patients([arguments.corpus / set_name], SAME_PERSON)
        loaded[set_name] = [(person, one) for person, own in patients.items() for one in own]
    with open_executor() as executor:
        for name in arguments.methods or GRIDS:
            study(name, loaded, Workers(executor))
