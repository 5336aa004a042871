"""Example 1 of Haas et al. on simulated EEG: an onset above the generic filter's band."""

import numpy as np

from onsetwatch import detect, method_profile
from onsetwatch.labels import Interval
from onsetwatch.recordings import ArrayRecording
from onsetwatch.scoring import score, total
from onsetwatch.simulation import Simulator
from onsetwatch.v1.report_pb2 import Span, TuningOptions
from tuning_service.dataset import Example
from tuning_service.tuner import tune


def simulate(seed, lead_seconds):
    """Low-voltage fast activity near 45 Hz, then after 8 to 20 s a rhythm in the generic band."""
    simulator, random = Simulator(seed), np.random.default_rng(seed)
    samples = simulator.background(2 * lead_seconds)[:1]
    fast_seconds = random.uniform(8, 20)
    simulator.add(samples, 25 * simulator.noise(fast_seconds + 2, 43, 47)[0], lead_seconds)
    simulator.add(samples, 120 * simulator.noise(25, 14, 20)[0], lead_seconds + fast_seconds)
    seizure = Interval(lead_seconds, lead_seconds + fast_seconds + 25)
    return Example(f"seizure-{seed}", ArrayRecording(samples, ["depth"], 256), (seizure,))


def run(lead_seconds=300):
    """Adapts on the first 2 s of one seizure and the 10 s before; scores the other seven."""
    first, *others = (simulate(seed, lead_seconds) for seed in range(8))
    options = TuningOptions(
        methods=["osorio-frei"],
        seizure_segments=[
            Span(recording=first.name, start_seconds=lead_seconds, end_seconds=lead_seconds + 2)
        ],
        background_segments=[
            Span(recording=first.name, start_seconds=lead_seconds - 10, end_seconds=lead_seconds)
        ],
    )
    profiles = {"generic": method_profile("osorio-frei"), "adapted": tune([first], options).profile}
    return {
        name: total(
            score([a.onset for a in detect(e.recording, profile)], e.seizures, e.recording.duration)
            for e in others
        )
        for name, profile in profiles.items()
    }


if __name__ == "__main__":
    for name, result in run().items():
        delays = [delay for delay in result.delays if delay is not None]
        print(
            f"{name}: {result.found} of {result.seizures}, mean delay {np.mean(delays):.1f} s "
            f"({min(delays):.2f} to {max(delays):.2f}), {result.false_alarms} false"
        )
