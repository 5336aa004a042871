"""Plays recordings, or a simulated patient, as if they were live."""

import itertools
import time
from collections.abc import Iterable, Iterator

from edge_agent.config import SourceConfig
from edge_agent.sources.items import POLL_SECONDS, Gap, Item, Opened, Samples
from onsetwatch.blocks import Floats
from onsetwatch.messaging.topics import SIMULATED_SOURCE
from onsetwatch.recordings import Recording, find_recordings, open_recording
from onsetwatch.signal import simulation


def open_all(config: SourceConfig) -> list[Recording]:
    return [
        open_recording(file, sampling_frequency=config.sampling_frequency)
        for path in config.paths
        for file in find_recordings(path)
    ]


check = open_all


def _paced(chunks: Iterable[tuple[float, Floats]], rate: float, speed: float) -> Iterator[Item]:
    size = round(rate * min(max(POLL_SECONDS, speed / 20), 30))
    due = time.monotonic()
    for gap_seconds, samples in chunks:
        if gap_seconds:
            due += gap_seconds / speed
            yield Gap(gap_seconds)
        for start in range(0, samples.shape[1], size):
            piece = samples[:, start : start + size]
            due += piece.shape[1] / rate / speed
            time.sleep(max(0, due - time.monotonic()))
            yield Samples(piece)


def replay(config: SourceConfig) -> Iterator[Item]:
    """Each recording is a stream of its own, and starts cold."""
    recordings = open_all(config)
    for recording in itertools.cycle(recordings) if config.at_end == "loop" else recordings:
        rate = recording.sampling_frequency
        yield Opened(str(recording.path), tuple(recording.labels), rate, resumes=False)
        yield from _paced(recording.chunks(), rate, config.speed)


def simulated(config: SourceConfig) -> Iterator[Item]:
    rate = simulation.SAMPLING_FREQUENCY
    yield Opened(SIMULATED_SOURCE, simulation.LABELS, rate, resumes=False)
    yield from _paced(((0, part) for part in simulation.endless_patient()), rate, config.speed)
