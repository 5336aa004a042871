"""The three examples of Haas et al., by their published procedure, on simulated EEG.

Their recordings are not public. Each is rebuilt from the paper's description, so these show that
the procedure does what the paper says of it, and nothing about real seizures.

- The delays of example 1 include the hold of 0.84 s. The paper's go down to 0.2 s, so they cannot
  include it.
- In example 2, 23 taps cannot tell the two slow stages apart. 128 taps or 4 poles can.
- In example 3, the adapted filter also alarms at each joint between two simulated hours, which is
  not counted.
"""

from typing import Any

import numpy as np

from onsetwatch.blocks import Floats
from onsetwatch.detectors.methods import build_detector
from onsetwatch.detectors.rule import Change, alarms_of
from onsetwatch.interval import Interval
from onsetwatch.measuring.scoring import Score, score, total
from onsetwatch.pipeline import Pipeline, detect
from onsetwatch.profiles import method_profile
from onsetwatch.recordings import ArrayRecording
from onsetwatch.signal.simulation import Simulator
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import FilterDesign, Span, TuningOptions
from tuning_service.fitting.examples.labelled import Excerpt, LabelledRecording
from tuning_service.fitting.tuner import tune
from tuning_service.studies.reproduction.experiments import Table
from tuning_service.studies.reproduction.steps import Steps

RATE = 256
CHANNELS = ["depth"]
GENERIC = method_profile("osorio-frei", paper=True)


def labelled(samples: Floats, seizure: Interval) -> LabelledRecording:
    return LabelledRecording("simulated", ArrayRecording(samples, CHANNELS, RATE), (seizure,))


def adapt(
    source: LabelledRecording, seizure: Interval, background: Interval, **design: Any
) -> tuple[Profile, str]:
    """Gives the profile, and the name of the design that won."""

    def spans(part: Interval) -> list[Span]:
        return [Span(recording=source.name, start_seconds=part.start, end_seconds=part.end)]

    options = TuningOptions(
        methods=["osorio-frei"],
        paper=True,
        seizure_segments=spans(seizure),
        background_segments=spans(background),
        filter_design=FilterDesign(**design),
    )
    result = tune([source], options)
    return result.profile, result.candidates[0].diagnostics.filter_searches[0].best_design


def fast_onset(seed: int) -> LabelledRecording:
    """Low-voltage activity near 45 Hz, then after 8 to 20 s a rhythm in the generic band."""
    simulator, random = Simulator(seed), np.random.default_rng(seed)
    samples = simulator.background(600)[:1]
    fast_seconds = random.uniform(8, 20)
    simulator.add(samples, 25 * simulator.noise(fast_seconds + 2, 43, 47)[0], 300)
    simulator.add(samples, 120 * simulator.noise(25, 14, 20)[0], 300 + fast_seconds)
    return labelled(samples, Interval(300, 300 + fast_seconds + 25))


def example_1(first_seed: int = 0) -> dict[str, Score]:
    """Adapts on the first 2 s of the first of eight seizures, and the 10 s before. Scores all."""
    recordings = [fast_onset(first_seed + number) for number in range(8)]
    adapted, _ = adapt(recordings[0], Interval(300, 302), Interval(290, 300))
    return {
        name: total(
            score([alarm.onset for alarm in detect(one.recording, profile)], one.seizures, 600)
            for one in recordings
        )
        for name, profile in {"generic": GENERIC, "adapted": adapted}.items()
    }


STAGES = {"under 1 Hz": Interval(200, 220), "2 Hz": Interval(225, 245), "30 Hz": Interval(250, 270)}


def faded(wave: Floats) -> Floats:
    """An abrupt edge would be a click, which every filter passes."""
    return wave * np.minimum(1, 5 * np.hanning(len(wave)))


def three_stages(seed: int) -> LabelledRecording:
    simulator = Simulator(seed)
    samples = simulator.background(300)[:1]
    waves = [(500, 0.5, 1), (300, 1.8, 2.2), (100, 28, 32)]  # µV, and the band
    for stage, (size, low_hz, high_hz) in zip(STAGES.values(), waves, strict=True):
        wave = size * simulator.noise(stage.duration, low_hz, high_hz)[0]
        simulator.add(samples, faded(wave), stage.start)
    return labelled(samples, Interval(200, 270))


def peak_ratios(profile: Profile, source: LabelledRecording) -> list[float]:
    """The highest foreground over background in each stage."""
    (entry,) = profile.detectors
    detector = build_detector(entry, CHANNELS, RATE)
    excerpt = Excerpt(source, Interval(0, 300)).load(CHANNELS)
    ratios = np.fmax.reduce(detector.trace(detector.measure(excerpt.block)).values)
    return [ratios[excerpt.during([stage])].max() for stage in STAGES.values()]


def example_2(**design: int) -> dict[str, tuple[str, Floats]]:
    """Adapts on each stage of one seizure, against its first minute.

    Gives each filter's design, and its peaks in two other seizures, shaped (seizures, stages).
    """
    first, *others = map(three_stages, range(3))
    profiles = {"generic": (GENERIC, "wavelet")}
    for name, stage in STAGES.items():
        profiles[name] = adapt(first, stage.widened(-5), Interval(0, 60), **design)
    return {
        name: (winner, np.array([peak_ratios(profile, one) for one in others]))
        for name, (profile, winner) in profiles.items()
    }


def spike_waves(simulator: Simulator, seconds: float) -> Floats:
    """Two a second, with the spike too brief for a median to notice."""
    phase = 2 * simulator.times(seconds) % 1
    spike, wave = (
        np.exp(-(((phase - at) / width) ** 2)) for at, width in ((0.1, 0.02), (0.5, 0.2))
    )
    train: Floats = 400 * spike + 600 * wave
    return train - train.mean()


def hour_with_trains(number: int, count: int, seizures: int) -> tuple[Floats, list[Interval]]:
    """`count` trains of 5 to 40 s, of which the first `seizures` run into a seizure."""
    simulator, random = Simulator(number), np.random.default_rng(number)
    samples = simulator.background(3600)[:1]
    trains = [Interval(0, random.uniform(5, 40)).shifted(600 + 900 * n) for n in range(count)]
    for train in trains:
        simulator.add(samples, spike_waves(simulator, train.duration), train.start)
    for train in trains[:seizures]:
        simulator.add(samples, faded(120 * simulator.noise(30, 14, 24)[0]), train.end)
    return samples, trains


def example_3(hours: int = 86, seizures: int = 33, lone_trains: int = 59) -> dict[str, Any]:
    """Adapts on 6 s of one train and 20 s of background, and runs through all the hours unbroken.

    Gives for each profile the seconds from each seizure's train to the alarm, None where there was
    none; likewise for the lone trains; and the number of other alarms.
    """
    samples, (train,) = hour_with_trains(hours, 1, 1)
    source = labelled(samples, Interval(train.start, train.end + 30))
    # The paper's rule of thumb: as many taps as a slow wave is long.
    segment, background = Interval(0, 6).shifted(train.start), Interval(540, 560)
    adapted, _ = adapt(source, segment, background, taps=128)
    pipelines = {
        name: Pipeline(profile, CHANNELS, RATE)
        for name, profile in {"generic": GENERIC, "adapted": adapted}.items()
    }
    changes: dict[str, list[Change]] = {name: [] for name in pipelines}
    leading, lone = [], []
    for hour in range(hours):
        ictal, alone = (len(range(hour, count, hours)) for count in (seizures, lone_trains))
        samples, trains = hour_with_trains(hour, ictal + alone, ictal)
        trains = [train.shifted(3600 * hour) for train in trains]
        leading += [Interval(train.start, train.end + 30) for train in trains[:ictal]]
        lone += trains[ictal:]
        for name, pipeline in pipelines.items():
            changes[name] += pipeline.process(samples)
    results = {}
    for name, own in changes.items():
        # Each hour is simulated apart, and the adapted filter alarms at the step between two.
        alarms = [alarm.onset for alarm in alarms_of(own) if alarm.onset % 3600 > 3]
        result = score(alarms, leading + lone, 3600 * hours)
        results[name] = result.delays[:seizures], result.delays[seizures:], result.false_alarms
    return results


def _rows_1() -> list[list[str]]:
    patients, rows = [example_1(first_seed) for first_seed in range(0, 80, 8)], []
    for name in patients[0]:
        result = total(patient[name] for patient in patients)
        delay = np.mean([delay for delay in result.delays if delay is not None])
        found = f"{result.found} of {result.seizures}, after a mean of {delay:.1f} s"
        rows.append(["1: an onset above 40 Hz", name, f"{found}; {result.false_alarms} false"])
    return rows


def _rows_2() -> list[list[str]]:
    rows = []
    for design in ({"taps": 23}, {"taps": 128}, {"poles": 4}):
        ((key, count),) = design.items()
        for name, (winner, peaks) in example_2(**design).items():
            stages = zip(STAGES, peaks.min(axis=0), strict=True)
            ratios = ", ".join(f"{stage}: {peak:.0f}" for stage, peak in stages)
            rows.append(
                [f"2: three stages, {count} {key}", f"{name} ({winner})", f"peaks of {ratios}"]
            )
    return rows


def _rows_3() -> list[list[str]]:
    rows = []
    for name, (leading, lone, other) in example_3().items():
        found = (f"{len(own) - own.count(None)} of {len(own)}" for own in (leading, lone))
        result = "{} seizures, {} lone trains, {} other alarms".format(*found, other)
        rows.append(["3: spike-and-wave trains", name, result])
    return rows


def _rows(example: int) -> list[list[str]]:
    return (_rows_1, _rows_2, _rows_3)[example - 1]()


def osorio_frei_examples(steps: Steps) -> Table:
    """The three examples of Haas et al., on simulated EEG."""
    examples = steps.run("Osorio-Frei's examples", _rows, [(n, (n,)) for n in (1, 2, 3)])
    rows = [["example", "filter", "result"], *(row for each in examples for row in each)]
    note = "In the paper, the delay of the first fell from 13.2 s to 0.7 s."
    return Table("Osorio-Frei's three examples, simulated", rows, [note])
