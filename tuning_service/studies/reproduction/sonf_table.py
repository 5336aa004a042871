"""Table I of Yadav et al., rebuilt on simulated EEG from the paper's description.

The paper cascades its segments, and sets each seizure against "the background preceding" it. So
its seizures take the background's place: here they are *spliced* in. Real seizures have the
background under them, so they are also *added* to it, which is much harder.

There are ten simulations of four hours, with 14 seizures each. An added seizure at -5 dB holds at
most 24% of the energy, which is under the paper's threshold of a third. The last two rows take out
energy that no model could explain. They were designed on other seeds, and did not help on real
scalp seizures.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import signal

from onsetwatch.blocks import Floats
from onsetwatch.detectors import sonf
from onsetwatch.detectors.methods import make_entry
from onsetwatch.interval import Interval
from onsetwatch.pipeline import detect
from onsetwatch.profiles import make_profile
from onsetwatch.recordings import ArrayRecording
from onsetwatch.signal.simulation import Simulator
from onsetwatch.v1.methods_pb2 import Sonf
from tuning_service.fitting.examples.labelled import Excerpt, LabelledRecording
from tuning_service.fitting.fitters.sonf_template import (
    PAPER_SHARE,
    dominant_frequencies,
    model_seizure,
)
from tuning_service.studies.reproduction.experiments import Table
from tuning_service.studies.reproduction.steps import Steps

RATE = 256
EPOCHS_HZ = (16, 8, 4.5)
TEMPLATE = Interval(60, 84)
BACKGROUND_UV = 20
SPLICED_UV = BACKGROUND_UV * 10**0.5
_SEEDS = 10
_PUBLISHED = ("46.7%, 87.5%", "73.5%, 64.7%", "100%, 83.3%", "100%, 100%", "100%, 100%", "", "")
Models = Sequence[Sequence[float]]


def rhythm(random: np.random.Generator, hz: float, seconds: float) -> Floats:
    """A fourth-order autoregressive process with one sharp peak, at unit RMS."""
    poles = 0.99 * np.exp(2j * np.pi * hz / RATE * np.array([1, -1, 1, -1]))
    samples: Floats = signal.lfilter(
        [1], np.poly(poles).real, random.standard_normal(round((seconds + 4) * RATE))
    )
    return samples[4 * RATE :] / samples[4 * RATE :].std()


def transients(
    random: np.random.Generator, seconds: float, each_second: float, amplitude_uv: float
) -> Floats:
    samples = np.zeros(round(seconds * RATE))
    at = np.arange(0, seconds - 0.3, 1 / each_second) + random.uniform(0, 0.2, 1)
    samples[(at * RATE).astype(int)] = amplitude_uv * random.choice([-1, 1], len(at))
    return np.convolve(samples, np.hanning(7), "same")


def simulate(hours: float, seed: int, spliced: bool) -> tuple[ArrayRecording, list[Interval]]:
    """The template, then 14 like seizures with artefacts and normal rhythms between them."""
    random, simulator = np.random.default_rng(seed), Simulator(seed)
    seconds = round(hours * 3600)
    samples = BACKGROUND_UV * simulator.noise(seconds, 0.5, 70, slope=2)[:1]

    def seizure(
        at: float, epoch_seconds: float, decibels: float, interrupted: bool = False
    ) -> Interval:
        parts = [rhythm(random, hz, epoch_seconds) for hz in EPOCHS_HZ]
        if interrupted:
            parts.insert(1, simulator.noise(4, 2, 25)[0])
        wave, ratio = np.concatenate(parts), 10 ** (decibels / 20)
        if spliced:
            start = round(at * RATE)
            samples[0, start - 30 * RATE : start] *= SPLICED_UV / ratio / BACKGROUND_UV
            samples[0, start : start + len(wave)] = SPLICED_UV * wave
        else:
            simulator.add(samples, BACKGROUND_UV * ratio * wave, at)
        return Interval(at, at + len(wave) / RATE)

    seizure(TEMPLATE.start, TEMPLATE.duration / 3, 10)
    seizures, slot = [], (seconds - 120) / 14
    for index in range(14):
        at = 120 + index * slot
        # Longer than 60 s, shorter than 30 s and shorter than 10 s; at 10, 0 and -5 dB.
        made = seizure(
            at + 0.6 * slot, (21, 8, 3.3)[index % 3], (10, 0, -5)[index // 5], index in (1, 6)
        )
        seizures.append(made)
        if index % 2:
            simulator.add(samples, transients(random, made.duration, 1, 500), made.start)
        normal_hz, normal_seconds = [(10.5, 20), (13, 1.5), (EPOCHS_HZ[2], 35)][
            index % 3
        ]  # alpha, spindle, SREDA
        simulator.add(samples, 50 * rhythm(random, normal_hz, normal_seconds), at + 0.15 * slot)
        simulator.add(samples, transients(random, 10, 2, 600), at + 0.05 * slot)
    return ArrayRecording(samples, ["depth"], RATE), seizures


def variants(recording: ArrayRecording) -> dict[str, Sonf]:
    excerpt = Excerpt(LabelledRecording("template", recording), Interval(0, 120)).load(["depth"])

    def settings(
        models: Models, hold_seconds: float, suppress: bool, preset: Callable[[], Sonf] = sonf.paper
    ) -> Sonf:
        made = preset()
        made.hold_seconds, made.suppress_transients = hold_seconds, suppress
        peaks = sonf.Ratios(made, models, RATE).process(excerpt.block).max(axis=1)
        epochs = [
            Sonf.Epoch(frequencies_hz=m, peak_ratio=p) for m, p in zip(models, peaks, strict=True)
        ]
        made.templates.add(epochs=epochs, threshold_share=PAPER_SHARE)
        return made

    by_eye = [Interval(1, 7).shifted(TEMPLATE.start + 8 * index) for index in range(3)]
    seen = [dominant_frequencies(excerpt.part(span).samples[0], None) for span in by_eye]
    epochs = model_seizure(excerpt, TEMPLATE, sonf.paper())
    longest = sorted(
        sorted(epochs, key=lambda epoch: -epoch.span.duration)[:3], key=lambda epoch: epoch.span
    )
    segmented = [
        dominant_frequencies(excerpt.part(epoch.span).samples[0], None) for epoch in longest
    ]

    def adaptive(preset: Callable[[], Sonf]) -> Sonf:
        modelled = model_seizure(excerpt, TEMPLATE, preset())
        return settings([e.frequencies_hz for e in modelled if not e.dropped], 2, True, preset)

    def high_passed() -> Sonf:
        made = sonf.faint()
        made.blank_transients = False
        return made

    def pooled(models: Models) -> Models:
        return [sorted({hz for model in models for hz in model})]

    return {
        "A: fixed epochs, one model, 18 s": settings(pooled(seen), 18, False),
        "B: STFT epochs, one model, 6 s": settings(pooled(segmented), 6, False),
        "B + artefact rejection": settings(pooled(segmented), 6, True),
        "B + artefact rejection + evolution": settings(segmented, 2, True),
        "with adaptive modelling too": adaptive(sonf.paper),
        "and a high-pass, and 2 s of smoothing": adaptive(high_passed),
        "and transients blanked": adaptive(sonf.faint),
    }


def run(hours: float = 4, seed: int = 0, spliced: bool = False) -> dict[str, tuple[int, int]]:
    """(seizures found of 14, false detections). As in the paper, a hit lies within 60 s."""
    recording, seizures = simulate(hours, seed, spliced)
    table = {}
    for name, settings in variants(recording).items():
        alarms = [
            a.onset
            for a in detect(recording, make_profile([make_entry("sonf", settings)]))
            if a.onset > 120
        ]
        hits = np.array([[s.start <= at <= s.end + 60 for s in seizures] for at in alarms]).reshape(
            -1, 14
        )
        table[name] = int(hits.any(axis=0).sum()), int((~hits.any(axis=1)).sum())
    return table


def sonf_table(steps: Steps) -> Table:
    """Table I of Yadav et al., on simulated EEG."""
    tasks = [(4, seed, spliced) for spliced in (True, False) for seed in range(_SEEDS)]
    runs = steps.run("SONF's table I", run, [(task, task) for task in tasks])
    rows = [["variant", "replacing the background", "added to it", "the paper's"]]
    for name, published in zip(runs[0], _PUBLISHED, strict=True):
        sums = np.array([each[name] for each in runs]).reshape(2, _SEEDS, 2).sum(axis=1)
        cells = (f"{found} of {14 * _SEEDS}, {false} false" for found, false in sums)
        rows.append([name, *cells, published])
    return Table(
        "SONF's table I, simulated", rows, ["The paper gives sensitivity and specificity."]
    )
