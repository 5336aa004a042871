"""The built-in profile on real EEG, each person held out of the model and the thresholds.

python -m benchmarks.confirmer_study CORPUS [PART ...] [--models FILE]

Seizures are those of `two-channel`. False alarms are counted on its background, `seizure-free`,
`headsets`, `children` and `long`. Most of those hours have one channel, so any bad spell leaves
nothing to watch, and rings as a fault. They cannot show whether `quiet` reaches its aim of one
false alarm in four days.

Further parts add each seizure three times onto `long`, scaled to its background; mirror or cut it
to other lengths; start cold or after a dropout; and change the gain, the filter, the rate and the
channels, to see whether the model has learnt the seizure or the device. Differences of one or two
are within chance.

Beyond what docs/figures.md gives, for `balanced`:

- It misses a seizure of 20 s. Its other miss is an alarm that came 47 s early and stayed open
  through the seizure, which the strict rule counts as false.
- None of its false alarms was open for more than 114 s. At four times the gain, one was open for 13
  minutes.
- Added onto `long`, it finds 104 of 111 with both channels, and 92 with one.
- Under the changes of device it finds 32 to 37.
- After a dropout of the 10 s before the onset it finds 30. The five that this loses last 15 s or
  less.
- Of Siena's 24 seizures it finds 22 with 14 pairs, 18 with F7-T7 and F8-T8, and 17 with one. Those
  clips are joined to a short background with a step, which may help or harm.
"""

from collections import Counter
from functools import partial
from statistics import median

from benchmarks import alterations
from benchmarks.bench import (
    ADDED_TRIES,
    EMERGENCY_SECONDS,
    found,
    run_parts,
    show,
    show_scores,
    strict,
)
from benchmarks.wakings import faults_that_ring
from onsetwatch import method_profile
from onsetwatch.detectors.confirmer.model import SETTINGS
from tests.edge_agent.playing import play


def settings(bench):
    for setting in SETTINGS:
        runs = bench.run(bench.life, bench.built_in(setting))
        show_scores(setting, runs)
        if setting == "balanced":
            sleepers = {person for person, _ in bench.load("long")}
            show_scores("long", [r for r in runs if r.outcome.patient in sleepers])
            show("warnings", sum(run.warnings for run in runs if not run.outcome.seizures))


def methods(bench):
    for method in ("line-length", "lms-averaging", "osorio-frei"):
        show_scores(method, bench.run(bench.life, lambda _, name=method: method_profile(name)))


def adults(bench):
    siena = [pair for pair in bench.with_own_background() if pair[0].startswith("PN")]
    for wanted in (14, ["F7-T7", "F8-T8"], ["F7-T7"]):
        runs = bench.run(siena, alter=partial(alterations.channels, wanted=wanted))
        show(f"Siena, {wanted}", found(strict(runs)["found"], len(runs)))


def added(bench):
    show_scores("added onto long", bench.run_added(), ADDED_TRIES)
    show_scores("first channel alone", bench.run_added(rows=slice(1)), ADDED_TRIES)


def timing(bench):
    for seconds, still_open_at in ((390, EMERGENCY_SECONDS), (2400, 2100)):
        runs = bench.run(bench.seizures, alter=partial(alterations.lasting, seconds=seconds))
        ends = [(run.found_by(), run.outcome.seizures[0]) for run in runs]
        count = sum(bool(end) and end.at_seconds > own.start + still_open_at for end, own in ends)
        show(f"{seconds} s, one alarm at {still_open_at} s", found(count, len(runs)))
    closed = 0
    for run in bench.run(bench.seizures, alter=partial(alterations.lasting, seconds=40)):
        end, (seizure,) = run.found_by(), run.outcome.seizures
        closed += bool(end) and run.ends[-1].at_seconds <= seizure.end + 60
    show("40 s, closed within a minute", found(closed, len(bench.seizures)))


def alarms_and_emergency(labelled, profile):
    """Through the device's monitor, which joins the alarms of one seizure."""
    _, ends = play(labelled.recording, profile=profile, chunk_seconds=4)
    lengths = [end.earlier_seconds + end.elapsed_seconds for end in ends]
    is_unseen = any(end.interrupted for end in ends)  # the server's deadline then runs on
    return bool(ends), is_unseen or max(lengths, default=0) >= EMERGENCY_SECONDS


def emergencies(bench):
    alters = {"6.5 minutes": partial(alterations.lasting, seconds=390)}
    for factor in (2, 3, 5):
        alters[f"{factor} times as large"] = partial(alterations.louder_for_good, factor=factor)
    for name, alter in alters.items():
        tasks = [(alter(one), bench.built_in()(person)) for person, one in bench.seizures]
        alarms, grave = map(
            sum, zip(*bench.workers.run("", alarms_and_emergency, tasks), strict=True)
        )
        show(name, f"{alarms} alarm", f"{found(grave, len(tasks))} an emergency")


def later_alarms(labelled, profile):
    """In seconds from the second seizure's onset, if the first is called off at its end."""
    first, second = labelled.seizures
    alarms, _ = play(labelled.recording, first.end, profile=profile)
    return [at - second.start for at, _ in alarms if at > first.end]


def call_offs(bench):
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


def shortest(bench):
    """By the strict rule, and then counting an alarm that comes up to 5 s after the end."""
    for seconds in (5, 10, 15, 20):
        runs = bench.run(bench.seizures, alter=partial(alterations.lasting, seconds=seconds))
        late = sum(
            any(
                -5 <= end.alarm_seconds - run.outcome.seizures[0].start <= seconds + 5
                for end in run.ends
            )
            for run in runs
        )
        show(f"cut to {seconds} s", found(strict(runs)["found"], len(runs)), found(late, len(runs)))


def starts(bench):
    alter = partial(alterations.after_noise, amplitude_uv=1.5)
    show_scores("after noise of 1.5 µV", bench.run(bench.seizures, alter=alter))
    for seconds in (0, 5, 10, 20):
        alter = partial(alterations.onset_at, seconds=seconds)
        show_scores(f"cold, {seconds} s of lead-in", bench.run(bench.seizures, alter=alter))
    show_scores("restarted at the onset", bench.run(bench.seizures, alter=alterations.restarted))


def other_wakings(bench):
    tasks = [(labelled, bench.built_in()(person)) for person, labelled in bench.life]
    causes = [cause for own in bench.workers.run("", faults_that_ring, tasks) for cause in own]
    show("faults that ring", len(causes), dict(Counter(causes)))


def robustness(bench):
    long = bench.load("long")
    for name, alter in {
        "a quarter of the gain": partial(alterations.gain, factor=0.25),
        "four times the gain": partial(alterations.gain, factor=4),
        "low-passed at 30 Hz": partial(alterations.low_passed, hz=30),
    }.items():
        show_scores(name, bench.run(bench.seizures + long, alter=alter))
    for name, alter in {
        "128 Hz": partial(alterations.resampled, rate=128),
        "first channel": partial(alterations.channels, wanted=1),
        "clipped at the 90th percentile": partial(alterations.clipped, percentile=90),
        "clipped at the 70th": partial(alterations.clipped, percentile=70),
        "under 300 µV of muscle": partial(alterations.under_muscle, amplitude_uv=300),
        "onset at 30 s": partial(alterations.onset_at, seconds=30),
        "onset at 400 s": partial(alterations.onset_at, seconds=400),
    }.items():
        show_scores(name, bench.run(bench.seizures, alter=alter))


def safety_nets(bench):
    def alone(person):
        profile = bench.built_in()(person)
        profile.detectors[-1].confirmer.threshold = 1000
        return profile

    show_scores("the safety nets alone", bench.run(bench.seizures + bench.load("long"), alone))


PARTS = (
    *(settings, methods, adults, added, timing, emergencies, call_offs),
    *(shortest, starts, other_wakings, robustness, safety_nets),
)

if __name__ == "__main__":
    run_parts(PARTS)
