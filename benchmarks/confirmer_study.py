"""The default profile's settings, ablation and robustness, all with people held out.

python -m benchmarks.confirmer_study CORPUS [settings] [robustness] [ablation]
"""

import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from onsetwatch import default_profile, detect, method_profile
from onsetwatch.detectors.confirmer import SETTINGS, shipped
from onsetwatch.detectors.confirmer.measures import NAMES
from onsetwatch.profiles import only_method
from onsetwatch.recordings import ArrayRecording
from onsetwatch.scoring import score, total
from onsetwatch.signal.filters import Filter, Resampler, butterworth
from onsetwatch.signal.montage import build_montage
from onsetwatch.signal.simulation import LABELS, Simulator
from tuning_service.evaluation.patients import load_patients
from tuning_service.evaluation.training import Corpus, Recipe
from tuning_service.executors import open_executor
from tuning_service.fitting.workers import Workers

SETS = ("two-channel", "full-montage", "onset-clips", "seizure-free")
SAME_PERSON = [("chb21", "chb01")]
GROUPS = {
    name: [column for column, feature in enumerate(NAMES) if re.search(pattern, feature)]
    for name, pattern in {
        "rise": r"_rise(_\d+s)?$",
        "spectrum": "(delta|theta|alpha|beta)_share",
        "rhythm": "entropy|peak_share|periodicity|crest|burstiness|steadiness",
        "history": r"_\d+s$",
    }.items()
}


def alter(labelled, change):
    """The labelled recording after one of the named changes, in bipolar form."""
    recording, shift = labelled.recording, 0
    montage = build_montage(recording.labels, prefer_bipolar=True)
    samples, rate = recording.read(), recording.sampling_frequency
    labels = recording.labels
    kind, value = change or ("", None)
    if kind == "gain":
        samples = samples * value
    elif kind == "rate":
        samples, rate = Resampler(rate, value).process(samples), value
    elif kind == "low-pass":
        samples = Filter(butterworth(4, value, rate), len(samples)).process(
            samples - samples[:, :1]
        )
    elif kind == "first":
        samples = montage.weights[:value] @ samples[list(montage.sources)]
        labels = montage.channels[:value]
    elif kind == "channels":
        montage = build_montage(labels, value)
        samples, labels = montage.weights @ samples[list(montage.sources)], montage.channels
    elif kind == "clipped at percentile" and labelled.seizures:
        limit = np.percentile(np.abs(samples[:, round(labelled.seizures[0].start * rate) :]), value)
        samples = samples.clip(-limit, limit)
    elif kind == "muscle in µV":
        for seizure in labelled.seizures:
            simulator = Simulator(0, rate)
            simulator.add(samples, simulator.muscle(seizure.duration, value)[:2], seizure.start)
    elif kind == "onset at" and labelled.seizures:
        # Shorter by cutting the lead-in, longer by mirroring it.
        lead = samples[:, : round((labelled.seizures[0].start - 5) * rate)]
        shift = value - labelled.seizures[0].start
        extra = np.pad(lead, ((0, 0), (max(0, round(shift * rate)), 0)), "reflect")[
            :, : -lead.shape[1]
        ]
        samples = np.hstack([extra, samples[:, max(0, round(-shift * rate)) :]])
    seizures = tuple(seizure.shifted(shift) for seizure in labelled.seizures)
    return replace(labelled, recording=ArrayRecording(samples, labels, rate), seizures=seizures)


def run_one(labelled, profile, change):
    labelled = alter(labelled, change)
    alarms = [alarm.onset for alarm in detect(labelled.recording, profile)]
    return score(alarms, labelled.seizures, labelled.recording.duration)


def show(name, result, delays=True):
    delay = f"{result.median_delay:.1f} s" if delays and result.found else "-"
    hours = result.background_seconds / 3600
    found, false = f"{result.found} of {result.seizures}", f"{result.false_alarms} in {hours:.2f} h"
    print(f"| {name} | {found} | {delay} | {false} |", flush=True)


def joined(recordings):
    """Each clip after the background before it. That makes a step, so it gives no delay."""
    for quiet, clip in zip(recordings[::2], recordings[1::2], strict=True):
        before, after = quiet.recording.read(), clip.recording.read()
        samples = np.hstack([before, after - after[:, :1] + before[:, -1:]])
        recording = ArrayRecording(
            samples, clip.recording.labels, clip.recording.sampling_frequency
        )
        yield replace(
            clip,
            recording=recording,
            seizures=tuple(s.shifted(quiet.recording.duration) for s in clip.seizures),
        )


def sleep_alarms(setting, nights=12):
    """Simulated: ten minutes awake, twenty of slow waves and spindles, ten awake."""
    count = 0
    for seed in range(nights):
        simulator = Simulator(seed)
        samples = simulator.patient(2400)
        samples[:, 600 * 256 : 1800 * 256] = simulator.background(1200) + simulator.deep_sleep(1200)
        count += len(
            detect(ArrayRecording(samples, LABELS, 256), default_profile(setting, model=shipped()))
        )
    return count


def main(folder, parts):
    with open_executor() as executor:
        workers = Workers(executor)
        corpus = Corpus(load_patients([folder / name for name in SETS], SAME_PERSON), workers)
        scored = load_patients([folder / "two-channel", folder / "seizure-free"], SAME_PERSON)
        models = corpus.held_out(workers)

        def row(name, profile_of, change=None, patients=scored, delays=True):
            tasks = [
                (e, profile_of(person), change) for person, own in patients.items() for e in own
            ]
            show(name, total(workers.run("", run_one, tasks)), delays)

        def built_in(setting="balanced", own=models):
            return lambda person: default_profile(setting, model=own[person])

        def edited(edit):
            def profile_of(person):
                edit(profile := built_in()(person))
                return profile

            return profile_of

        if "settings" in parts:
            for setting in SETTINGS:
                row(setting, built_in(setting))
            for method in ("line-length", "lms-averaging", "osorio-frei"):
                row(method, lambda _, method=method: method_profile(method))
        if "robustness" in parts:
            for change in [
                ("gain", 0.25),
                ("gain", 4),
                ("rate", 128),
                ("low-pass", 30),
                ("first", 1),
                ("first", 2),
                ("clipped at percentile", 90),
                ("clipped at percentile", 70),
                ("muscle in µV", 300),
                ("onset at", 30),
                ("onset at", 400),
            ]:
                row(" ".join(map(str, change)), built_in(), change)
            clips = load_patients([folder / "onset-clips"])
            siena = {
                name: list(joined(own)) for name, own in clips.items() if len(own[0].seizures) == 0
            }
            for channels in [
                None,
                ["F7-T7", "T7-P7", "F8-T8", "T8-P8"],
                ["F7-T7", "F8-T8"],
                ["F7-T7"],
            ]:
                row(
                    f"Siena, {channels or 'all pairs'}",
                    built_in(),
                    channels and ("channels", channels),
                    siena,
                    False,
                )
            for setting in SETTINGS:
                print(
                    f"| simulated sleep, {setting} | - | - | {sleep_alarms(setting)} in 8 h |",
                    flush=True,
                )
        if "ablation" in parts:
            row("the warning alone", edited(lambda p: p.rule.alarm[0].all_of.remove("confirmer")))
            row("the confirmer alone", lambda person: only_method(built_in()(person), "confirmer"))
            row("no strong warning", edited(lambda p: p.rule.alarm.pop()))
            recipes = {
                f"no {name} features": Recipe(hidden_features=hidden)
                for name, hidden in GROUPS.items()
            }
            recipes["any one channel will do"] = Recipe(most_channels_needed=1)
            recipes["not trained on clips"] = Recipe(use_clips=False)
            for name, recipe in recipes.items():
                row(name, built_in(own=corpus.held_out(workers, recipe)))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["settings", "robustness", "ablation"])
