"""The built-in profile on headsets, each person held out of the model and the thresholds.

python -m benchmarks.headset_study CORPUS [PART ...] [--models FILE] [--more-muse FOLDER]

`record` is run only when it is named. It writes the figures that the pages show into the shipped
model's file.

The 86 seizures of `onset-clips` and `full-montage` are recomputed for a Muse's electrodes and its
forehead reference. Each is laid at its true size on real Muse EEG, after two minutes of it, and
clipped at 1,000 µV. A real Muse's ear electrodes lie lower than the ones that stand in for them.

That flatters: a patient's ordinary EEG comes with each seizure, and is larger than a Muse's own.
Most of the models have also seen the Muse wearer. The comparison of electrodes has neither fault.
Each of 42 seizures follows its own patient's background, and both are cut down to a headset's
electrodes. The joint makes a step, so there is no delay. It is still hospital EEG, without a
headset's noise.

Beyond what docs/figures.md gives, `balanced` found:

- Children's seizures: 57 of 62 (82% to 97%), after 5.5 s (5.0 to 6.0).
- Adults': 23 of 24 (79% to 100%), after 12.0 s (8.0 to 30.0).
- On the other Muses, whose EEG no model has seen: 78 of 86 (82% to 96%), after 9.0 s (7.5 to 10.0).
- Those of 40 s or more, under simulated muscle of 400 or 1,000 µV, which clips: 61 of 61 (94% to
  100%), after 6.0 and 5.5 s.

On `long`, copied into four channels in place of a night, it raised 2.5 false alarms a day (0.8 to
5.7). On the other Muses, `sensitive` raised 19 (5 to 48).
"""

import json
from collections import Counter
from dataclasses import asdict
from functools import partial

from benchmarks import alterations, derived, family
from benchmarks.bench import found, run_parts, show, show_scores, strict
from benchmarks.wakings import faults_that_ring
from onsetwatch import default_profile
from onsetwatch.detectors.confirmer.model import SETTINGS, SHIPPED_FILE, Figures
from onsetwatch.files import write_atomically
from onsetwatch.signal.montage import channel_name
from tuning_service.evaluation.training.views import MUSE_LABELS
from tuning_service.studies.reproduction.experiments import HEADSETS


class Study:
    def __init__(self, bench):
        self.bench = bench
        self.clips = [
            pair for pair in bench.load("onset-clips", "full-montage") if pair[1].seizures
        ]
        self.worn = bench.load("seizure-free", "headsets")
        self.muses = bench.muses("seizure-free", "headsets")
        self.more_muses = bench.more_muses

    def lay(self, recordings, hosts, setting="balanced", **options):
        hosts = [labelled for _, labelled in hosts]
        laid = [
            (person, derived.on_muse(labelled, hosts, seed, **options))
            for seed, (person, labelled) in enumerate(recordings)
        ]
        return self.bench.run(laid, self.bench.built_in(setting))


def seizures(study):
    for setting in SETTINGS:
        runs = study.lay(study.clips, study.muses, setting)
        show_scores(f"derived, {setting}", runs)
        if setting == "balanced":
            show_scores("children", [r for r in runs if r.outcome.patient.startswith("chb")])
            show_scores("adults", [r for r in runs if r.outcome.patient.startswith("PN")])
    if study.more_muses:
        show_scores("on the other Muses", study.lay(study.clips, study.more_muses))


def control(study):
    """The patient's ordinary EEG comes with each seizure, and is larger than a Muse's own."""
    quiet = [
        pair for pair in study.bench.load("onset-clips", "full-montage") if not pair[1].seizures
    ]
    runs = study.lay(quiet, study.muses)
    show("no seizure, laid on in the same way", found(sum(bool(r.ends) for r in runs), len(runs)))


def convulsions(study):
    lasting = [pair for pair in study.clips if pair[1].seizures[0].duration >= 40]
    for muscle_uv in (400, 1000):
        runs = study.lay(lasting, study.muses + study.more_muses, muscle_uv=muscle_uv)
        show_scores(f"under {muscle_uv} µV of muscle", runs)


def _in_pairs(labelled, pairs):
    """Siena's excerpts have no O1 or O2, so there those pairs are lacking."""
    has_occipital = any("O1" in channel_name(label) for label in labelled.recording.labels)
    wanted = [pair for pair in pairs.split() if has_occipital or "-O" not in pair]
    return alterations.channels(labelled, wanted)


def electrodes(study):
    """Each seizure after its own patient's background, so that nothing but the seizure is new."""
    joined = study.bench.with_own_background()
    alters = {name: partial(_in_pairs, pairs=pairs) for name, pairs in HEADSETS.items()}
    for name, alter in ({"Muse": derived.as_muse} | alters).items():
        show(name, found(strict(study.bench.run(joined, alter=alter))["found"], len(joined)))


def false_alarms(study):
    bench, children = study.bench, study.bench.load("children")
    emotivs = [pair for pair in study.worn if pair[0].startswith("emotiv")]
    show_scores("Emotiv", bench.run(emotivs))
    show_scores("children", bench.run(children))
    show_scores("children, derived for a Muse", bench.run(children, alter=derived.as_muse))
    faults = [("muse", labelled) for _, labelled in bench.load("headset-faults")]
    groups = {"Muse": study.muses, "other Muses": study.more_muses, "headset-faults": faults}
    for name, recordings in groups.items():
        if recordings:
            show_scores(name, bench.run(recordings))
            tasks = [(labelled, bench.built_in()(person)) for person, labelled in recordings]
            rung = bench.workers.run("", faults_that_ring, tasks)
            show("  faults that ring", dict(Counter(cause for own in rung for cause in own)))
    for setting in ("sensitive", "quiet") if study.more_muses else ():
        runs = bench.run(study.more_muses, lambda _, setting=setting: default_profile(setting))
        show_scores(f"other Muses, {setting}", runs)


def _in_every_channel(labelled):
    return family.as_channels(labelled, MUSE_LABELS)


def sleep(study):
    """No night on a Muse is at hand. Four channels that always agree are a hard stand-in."""
    runs = study.bench.run(study.bench.load("long"), alter=_in_every_channel)
    show_scores("long, the same in four channels", runs)


def record(study):
    stored = json.loads(SHIPPED_FILE.read_text()) | {"figures": {}}
    for setting in SETTINGS:
        laid = strict(study.lay(study.clips, study.muses, setting))
        life = strict(study.bench.run(study.bench.life, study.bench.built_in(setting)))
        figures = Figures(
            derived_found=laid["found"],
            derived_seizures=laid["seizures"],
            derived_delay_seconds=round(laid["median_delay_seconds"]["value"], 1),
            false_alarms=life["false_alarms"],
            hours=round(life["background_hours"], 1),
        )
        show(setting, figures)
        stored["figures"][setting] = asdict(figures)
    write_atomically(SHIPPED_FILE, json.dumps(stored) + "\n")


PARTS = (seizures, control, convulsions, electrodes, false_alarms, sleep)

if __name__ == "__main__":
    run_parts(PARTS, Study, only_when_named=[record])
