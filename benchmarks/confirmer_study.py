"""The built-in profile on real EEG, with each person held out of the trees and the thresholds.

python -m benchmarks.confirmer_study CORPUS [PART ...] [--models FILE] [--plot FILE]
"""

import argparse
import pickle
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from statistics import median

from benchmarks import alterations
from onsetwatch import Pipeline, default_profile, method_profile
from onsetwatch.detectors.confirmer.model import SETTINGS, Model
from onsetwatch.parallel.workers import Workers
from onsetwatch.pipeline import replay
from onsetwatch.rule import Kind, alarms_of
from onsetwatch.scoring import is_false
from onsetwatch.wearing import Wearing
from tests.edge_agent.playing import play
from tuning_service.evaluation.patients import load_patients
from tuning_service.evaluation.summary import per_day, share, summarise
from tuning_service.evaluation.training import Corpus
from tuning_service.evaluation.trials import Outcome
from tuning_service.executors import open_executor

SETS = ("two-channel", "full-montage", "onset-clips", "seizure-free", "long")
SAME_PERSON = [("chb21", "chb01")]
# Nobody looked at these people's results until the design was fixed.
SET_ASIDE = {"SC404", "ucd006", "ucd010", "ucd015", "ucd020", "ucd024", "chb09", "chb11", "chb19"}
EMERGENCY_SECONDS = 300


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
            end for end in self.ends if seizure.start - 5 <= end.alarm_seconds <= seizure.end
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
    ends = [c for c in changes if c.kind is Kind.END and c.alarm_seconds is not None]
    return Run(outcome, ends, sum(change.kind is Kind.WARNING for change in changes))


def strict(runs):
    return summarise([run.outcome for run in runs])["strict"]


def found(count, of):
    interval = share(count, of)
    return f"{count} of {of} ({interval['low']:.0%} to {interval['high']:.0%})"


def show(name, *cells):
    print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)


def show_scores(name, runs):
    scores = strict(runs)
    delay, hours = scores["median_delay_seconds"], scores["background_hours"]
    spread = f" ({delay['low']:.1f} to {delay['high']:.1f})" if delay["low"] is not None else ""
    rate = per_day(scores["false_alarms"], 3600 * hours)
    show(
        name,
        found(scores["found"], scores["seizures"]) if scores["seizures"] else "-",
        "-" if delay["value"] is None else f"{delay['value']:.1f} s{spread}",
        f"{scores['false_alarms']} in {hours:.1f} h",
        f"{rate['value']:.1f} ({rate['low']:.1f} to {rate['high']:.1f})" if hours else "-",
        f"{max((s for run in runs for s in run.false_seconds()), default=0):.0f} s",
    )


class Bench:
    """The corpus, the held-out models, and the ways to run one over the other."""

    def __init__(self, folder, workers, models_file=None):
        self.folder, self.workers = folder, workers
        self.life = self.load("two-channel", "seizure-free", "long")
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

    def built_in(self, setting="balanced", models=None):
        return lambda person: default_profile(setting, model=(models or self.models)[person])

    def run(self, recordings, profile_of=None, alter=None):
        profile_of = profile_of or self.built_in()
        tasks = [(person, one, profile_of(person), alter) for person, one in recordings]
        return self.workers.run("", run_one, tasks)

    def run_added(self, profile_of=None, rows=slice(None), tries=5):
        """The hosts are of the seizure's own fold, so that the model has seen neither person."""
        profile_of, long = profile_of or self.built_in(), self.load("long")
        tasks = []
        for person, labelled in self.seizures * tries:
            hosts = [one for name, one in long if self.folds[name] == self.folds[person]]
            alter = partial(alterations.added_onto, hosts=hosts, seed=len(tasks), rows=rows)
            tasks.append((person, labelled, profile_of(person), alter))
        return self.workers.run("", run_one, tasks)


def settings(bench, _):
    for setting in SETTINGS:
        runs = bench.run(bench.life, bench.built_in(setting))
        show_scores(setting, runs)
        if setting == "balanced":
            show_scores("those set aside", [r for r in runs if r.outcome.patient in SET_ASIDE])
            for name in ("long", "seizure-free"):
                show_scores(name, bench.run(bench.load(name)))
            show("warnings", sum(run.warnings for run in runs if not run.outcome.seizures))
    for method in ("line-length", "lms-averaging", "osorio-frei"):
        show_scores(method, bench.run(bench.life, lambda _, name=method: method_profile(name)))


def added(bench, _):
    for setting in SETTINGS:
        show_scores(f"added, {setting}", bench.run_added(bench.built_in(setting)))
    show_scores("added, first channel alone", bench.run_added(rows=slice(1)))


def timing(bench, _):
    still_open = closed = 0
    for run in bench.run(bench.seizures, alter=partial(alterations.lasting, seconds=390)):
        end, (seizure,) = run.found_by(), run.outcome.seizures
        still_open += bool(end) and end.at_seconds > seizure.start + EMERGENCY_SECONDS
    for run in bench.run(bench.seizures, alter=partial(alterations.lasting, seconds=40)):
        end, (seizure,) = run.found_by(), run.outcome.seizures
        closed += bool(end) and run.ends[-1].at_seconds <= seizure.end + 60
    show("6.5 minutes, open at 5", found(still_open, len(bench.seizures)))
    show("40 s, closed within a minute", found(closed, len(bench.seizures)))
    for factor in (2, 3):
        runs = bench.run(bench.seizures, alter=partial(alterations.louder_for_good, factor=factor))
        lengths = [max(run.false_seconds()) for run in runs if run.ends]
        emergencies = sum(seconds >= EMERGENCY_SECONDS for seconds in lengths)
        show(
            f"background {factor} times as large",
            f"{len(lengths)} alarm",
            f"{emergencies} for 5 minutes",
        )


def shortest(bench, _):
    """An alarm counts even if it comes just after so short a seizure has ended."""
    for seconds in (3, 5, 8, 10, 15, 20):
        cells = []
        for skipped in (0, 10):  # from its labelled onset, and from where it is under way
            alter = partial(alterations.lasting, seconds=seconds, skip_seconds=skipped)
            runs = bench.run(bench.seizures, alter=alter)
            cells.append(found(sum(len(r.ends) > len(r.false_seconds()) for r in runs), len(runs)))
        show(f"cut to {seconds} s", *cells)


def wearing(bench, _):
    for amplitude_uv in (0.5, 1.5, 3):
        alter = partial(alterations.after_noise, amplitude_uv=amplitude_uv)
        show_scores(f"after noise of {amplitude_uv} µV", bench.run(bench.seizures, alter=alter))
    for seconds in (0, 5, 10, 20):
        alter = partial(alterations.onset_at, seconds=seconds)
        show_scores(f"cold, {seconds} s of lead-in", bench.run(bench.seizures, alter=alter))
    show_scores("restarted at the onset", bench.run(bench.seizures, alter=alterations.restarted))
    tasks = [(labelled, bench.built_in()(person)) for person, labelled in bench.life]
    spells = [spell for own in bench.workers.run("", spells_without_eeg, tasks) for spell in own]
    for state in (Wearing.NOT_WORN, Wearing.FLAT_EEG):
        show(f"seconds taken for {state.value}", [length for own, length in spells if own is state])


def spells_without_eeg(labelled, profile):
    """The state and the length of each."""
    recording, states = labelled.recording, []
    pipeline = Pipeline(profile, recording.labels, recording.sampling_frequency)
    for start in range(0, int(recording.duration) - 5, 5):
        pipeline.process(recording.read(start, start + 5))
        states.append(pipeline.wearing)
    spells = [(state, 5 * len(list(run))) for state, run in groupby(states)]
    return [spell for spell in spells if spell[0] is not Wearing.WORN]


def robustness(bench, _):
    for name, alter in {
        "a quarter of the gain": partial(alterations.gain, factor=0.25),
        "four times the gain": partial(alterations.gain, factor=4),
        "128 Hz": partial(alterations.resampled, rate=128),
        "low-passed at 30 Hz": partial(alterations.low_passed, hz=30),
        "first two channels": partial(alterations.channels, wanted=2),
        "first channel": partial(alterations.channels, wanted=1),
    }.items():
        show_scores(name, bench.run(bench.life, alter=alter))
    for name, alter in {
        "clipped at the 90th percentile": partial(alterations.clipped, percentile=90),
        "clipped at the 70th": partial(alterations.clipped, percentile=70),
        "under 300 µV of muscle": partial(alterations.under_muscle, amplitude_uv=300),
        "onset at 30 s": partial(alterations.onset_at, seconds=30),
        "onset at 400 s": partial(alterations.onset_at, seconds=400),
    }.items():
        show_scores(name, bench.run(bench.seizures, alter=alter))
    clips = bench.load("onset-clips")
    siena = [
        (person, alterations.joined(quiet, clip))
        for (person, quiet), (_, clip) in pairwise(clips)
        if not quiet.seizures
    ]
    for wanted in (14, ["F7-T7", "T7-P7", "F8-T8", "T8-P8"], ["F7-T7", "F8-T8"], ["F7-T7"]):
        runs = bench.run(siena, alter=partial(alterations.channels, wanted=wanted))
        show(f"Siena, {wanted}", found(strict(runs)["found"], len(runs)))


def curve(bench, arguments):
    """Every fold's threshold for `balanced`, moved by the same amount."""
    from matplotlib.figure import Figure

    points = []
    for shift in (-3, -2, -1.5, -1, -0.5, 0, 0.5, 1, 2, 3):
        models = {
            person: Model(model.confirmer, {"balanced": model.thresholds["balanced"] + shift})
            for person, model in bench.models.items()
        }
        runs = bench.run(bench.life, bench.built_in(models=models))
        show_scores(f"{shift:+}", runs)
        points.append((strict(runs), strict(bench.run_added(bench.built_in(models=models)))))
    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    rates = [own["false_alarms_per_day"]["value"] for own, _ in points]
    for side, label, colour in (
        (0, "as recorded", "#0f766e"),
        (1, "added onto long EEG", "#b45309"),
    ):
        value, low, high = (
            [100 * p[side]["sensitivity"][key] for p in points] for key in ("value", "low", "high")
        )
        axes.plot(rates, value, "o-", color=colour, label=f"Seizures {label}")
        axes.fill_between(rates, low, high, color=colour, alpha=0.12, linewidth=0)
    axes.set_xscale("symlog", linthresh=1)
    axes.set_xticks(ticks := [0, 1, 2, 5, 10, 20, 50], map(str, ticks))
    axes.set(
        xlabel="False alarms a day",
        ylabel="Found, % (95% interval)",
        xlim=(0, max(rates)),
        ylim=(30, 101),
    )
    axes.grid(color="#e5e7eb")
    axes.legend(loc="lower right")
    if arguments.plot:
        figure.savefig(arguments.plot, dpi=110)


def is_emergency(labelled, profile):
    _, ends = play(labelled.recording, profile=profile)
    return any(end.earlier_seconds + end.elapsed_seconds >= EMERGENCY_SECONDS for end in ends)


def emergencies(bench, _):
    """Through the device's monitor, which joins the alarms of one seizure."""
    alters = {"6.5 minutes": partial(alterations.lasting, seconds=390)}
    for factor in (2, 3):
        alters[f"{factor} times as large"] = partial(alterations.louder_for_good, factor=factor)
    for name, alter in alters.items():
        tasks = [(alter(one), bench.built_in()(person)) for person, one in bench.seizures]
        count = sum(bench.workers.run("", is_emergency, tasks))
        show(f"{name}, an emergency", found(count, len(tasks)))


def later_alarms(labelled, profile):
    """In seconds from the second seizure's onset, if the first is called off at its end."""
    first, second = labelled.seizures
    alarms, _ = play(labelled.recording, first.end, profile=profile)
    return [at - second.start for at, _ in alarms if at > first.end]


def call_offs(bench, _):
    for seconds in (10, 30, 60):
        tasks = [
            (alterations.again_after(one, seconds), bench.built_in()(person))
            for person, one in bench.seizures
        ]
        runs = [times for times in bench.workers.run("", later_alarms, tasks) if times]
        show(
            f"{seconds} s after a call-off",
            found(len(runs), len(tasks)),
            f"{median(times[0] for times in runs if times[0] > 0):.1f} s",
            f"{sum(times[0] <= 0 for times in runs)} before it began",
        )


def ablation(bench, _):
    def without_alarm(number):
        def profile_of(person):
            profile = bench.built_in()(person)
            del profile.rule.alarm[number]
            return profile

        return profile_of

    show_scores("the strong warning alone", bench.run(bench.life, without_alarm(0)))
    show_scores("no strong warning", bench.run(bench.life, without_alarm(1)))


PARTS = {
    part.__name__: part
    for part in (
        settings,
        added,
        timing,
        emergencies,
        call_offs,
        shortest,
        wearing,
        robustness,
        curve,
        ablation,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("corpus", type=Path)
    parser.add_argument("parts", nargs="*", metavar="|".join(PARTS))
    parser.add_argument("--models", type=Path, help="keep the held-out models here between runs")
    parser.add_argument("--plot", type=Path, help="where to draw the curve")
    arguments = parser.parse_args()
    with open_executor() as executor:
        bench = Bench(arguments.corpus, Workers(executor), arguments.models)
        for name in arguments.parts or PARTS:
            print(f"\n{name}")
            PARTS[name](bench, arguments)
