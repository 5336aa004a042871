"""Example 1 of Haas et al. on simulated EEG: an onset above the generic filter's band."""

import itertools

import numpy as np

from onsetwatch import detect, method_profile
from onsetwatch.interval import Interval
from onsetwatch.recordings import ArrayRecording
from onsetwatch.scoring import score, total
from onsetwatch.signal.simulation import Simulator
from onsetwatch.v1.report_pb2 import Span, TuningOptions
from tuning_service.fitting.labelled import LabelledRecording
from tuning_service.fitting.tuner import tune


def simulate(seed, lead_seconds):
    """Low-voltage fast activity near 45 Hz, then after 8 to 20 s a rhythm in the generic band."""
    simulator, random = Simulator(seed), np.random.default_rng(seed)
    samples = simulator.background(2 * lead_seconds)[:1]
    fast_seconds = random.uniform(8, 20)
    simulator.add(samples, 25 * simulator.noise(fast_seconds + 2, 43, 47)[0], lead_seconds)
    simulator.add(samples, 120 * simulator.noise(25, 14, 20)[0], lead_seconds + fast_seconds)
    seizure = Interval(lead_seconds, lead_seconds + fast_seconds + 25)
    return LabelledRecording(f"seizure-{seed}", ArrayRecording(samples, ["depth"], 256), (seizure,))


def adapt(labelled):
    """On the first 2 s of the seizure and the 10 s before."""
    onset = labelled.seizures[0].start
    options = TuningOptions(
        methods=["osorio-frei"],
        seizure_segments=[
            Span(recording=labelled.name, start_seconds=onset, end_seconds=onset + 2)
        ],
        background_segments=[
            Span(recording=labelled.name, start_seconds=onset - 10, end_seconds=onset)
        ],
    )
    return tune([labelled], options).profile


def scores(profile, recordings):
    for e in recordings:
        yield score(
            [a.onset for a in detect(e.recording, profile)], e.seizures, e.recording.duration
        )


def run():
    """Adapts on each of eight seizures in turn, and scores the other seven."""
    recordings = [simulate(seed, 300) for seed in range(8)]
    held_out = (scores(adapt(own), [e for e in recordings if e is not own]) for own in recordings)
    return {
        "generic": total(scores(method_profile("osorio-frei"), recordings)),
        "adapted": total(itertools.chain.from_iterable(held_out)),
    }


if __name__ == "__main__":
    for name, result in run().items():
        delays = [delay for delay in result.delays if delay is not None]
        print(
            f"{name}: {result.found} of {result.seizures}, median {np.median(delays):.2f} s "
            f"({min(delays):.2f} to {max(delays):.2f}), {result.false_alarms} false"
        )
