"""Reads some people's recordings into what training needs of them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from onsetwatch.blocks import Block, Flags, Floats, to_ticks
from onsetwatch.detectors.confirmer import features
from onsetwatch.detectors.confirmer.baseline import Baseline
from onsetwatch.detectors.confirmer.measures import LEVELS, STEP_TICKS, Measures, to_steps
from onsetwatch.interval import Interval
from onsetwatch.measuring.scoring import EARLY_SECONDS
from onsetwatch.profiles import SAMPLING_FREQUENCY as RATE
from onsetwatch.signal.streaming import Windows
from tuning_service.evaluation.patients import Patients
from tuning_service.evaluation.training.kinds import RowKind, Rows
from tuning_service.evaluation.training.thresholds import Background
from tuning_service.evaluation.training.views import Views, load_views
from tuning_service.fitting.examples.labelled import LabelledRecording, cut

CLEAR_RISE = 0.3
"""Labels name no channel. A seizure is taken to show where it has risen by this much: 35%."""
NOTICED_AFTER_SECONDS = 16
"""From then on a device holds the baseline."""
_RELEASED_AFTER_SECONDS = 30
_LOUD_RISE = 0.6
_RESTLESS_RISE = 0.5
_RESTLESS_SECONDS = 48
_LEAD_IN_SECONDS = 20  # with less, a recording has no baseline of its own
_SHORTEST_HOST_SECONDS = 28
_SHORTEST_SEIZURE_SECONDS, _LONGEST_SEIZURE_SECONDS = 5, 120
# These three bound the memory, so that a whole database can be read.
_CHANNEL_SECONDS = 10_800
_HOST_CHANNELS = 4
_HOST_SECONDS_OF_A_PERSON = 8 * 3600
_SIZE_ROWS = [list(LEVELS).index(name) for name in ("amplitude", "slope")]


@dataclass(frozen=True)
class Host:
    """One channel without a seizure, on which other things are laid."""

    block: Block
    log_amplitudes: Floats
    """For each step."""
    headset: tuple[str, ...]
    seconds: float
    """How much of the recording it stands for."""


@dataclass(frozen=True)
class Seizure:
    person: str
    samples: Floats
    """Shaped (channels, samples), in multiples of each channel's usual amplitude."""
    rise: Floats
    """Shaped (channels, steps): how far its amplitude or slope is above the usual, as a log."""


@dataclass(frozen=True)
class Restlessness:
    """A stretch of one channel that stands out but is no seizure."""

    samples: Floats
    """In multiples of the usual amplitude."""
    weight: float


@dataclass
class Overlays:
    seizures: list[Seizure] = field(default_factory=list)
    restless: list[Restlessness] = field(default_factory=list)


@dataclass
class Material:
    """All that training takes from some people. It owes nothing to anyone else."""

    rows: list[Rows] = field(default_factory=list)
    backgrounds: list[Background] = field(default_factory=list)
    hosts: list[Host] = field(default_factory=list)
    overlays: Overlays = field(default_factory=Overlays)


def read_material(patients: Patients) -> Material:
    material, random = Material(), np.random.default_rng(0)
    for person, recordings in patients.items():
        _read_person(material, person, recordings, random)
    return material


def _read_person(
    material: Material, person: str, recordings: Sequence[LabelledRecording], random: Generator
) -> None:
    seizures, hosts = _Seizures(person), []
    has_seizures = any(labelled.seizures for labelled in recordings)
    for labelled in recordings:
        # As long as memory allows, since each starts cold, and a device in use seldom does.
        for excerpt in cut(labelled, max(600, _CHANNEL_SECONDS // len(labelled.recording.labels))):
            views = load_views(excerpt, with_wide_pairs=has_seizures)
            measures = _measure(views.block)
            sizes = measures[:, _SIZE_ROWS]
            quiet_seconds = min(
                (seizure.start - EARLY_SECONDS for seizure in excerpt.seizures),
                default=sizes.shape[2] / to_steps(1),
            )
            quiet_sizes = sizes[..., : max(0, to_steps(quiet_seconds))]
            seizures.collect(views, sizes, quiet_sizes)
            if quiet_seconds + EARLY_SECONDS >= _LEAD_IN_SECONDS:
                _add_rows(material, views, measures)
            if quiet_seconds >= _SHORTEST_HOST_SECONDS:
                hosts += _hosts(views, quiet_sizes, random)
                material.overlays.restless += _restless(views, quiet_sizes, random)
        while sum(host.block.ticks for host in hosts) > to_ticks(_HOST_SECONDS_OF_A_PERSON):
            del hosts[random.integers(len(hosts))]
    material.hosts += hosts
    material.overlays.seizures += seizures.scaled()


def _measure(block: Block) -> Floats:
    measures, size = (
        Measures(len(block.samples), RATE),
        to_ticks(max(10, 400 // len(block.samples))),
    )
    parts = [measures.process(block.cut(at, at + size))[1] for at in range(0, block.ticks, size)]
    return np.concatenate(parts, axis=2)


def _features(measures: Floats, seizures: Sequence[Interval]) -> Floats:
    """With the baseline held as it is on a device that finds each seizure."""
    baseline = Baseline([""] * len(measures), {})
    stream, parts, done = features.Features(baseline), [], 0

    def advance(step: int) -> None:
        nonlocal done
        while done < min(step, measures.shape[2]):
            stop = min(step, done + 1000 // len(measures) + 1)
            parts.append(stream.process(measures[..., done:stop]).astype(np.float16))
            done = stop

    for seizure in seizures:
        advance(to_steps(seizure.start + NOTICED_AFTER_SECONDS))
        baseline.hold(forget_steps=0)
        advance(to_steps(seizure.end + _RELEASED_AFTER_SECONDS))
        baseline.release()
    advance(measures.shape[2])
    return np.concatenate(parts, axis=1)


def _add_rows(material: Material, views: Views, measures: Floats) -> None:
    excerpt = views.excerpt

    def by_step(flags: Flags) -> Flags:
        return flags[STEP_TICKS - 1 :: STEP_TICKS][: measures.shape[2]]

    settled = [Interval(s.start + 2, min(s.end, s.start + 100)) for s in excerpt.seizures]
    is_ictal, is_background = by_step(excerpt.during(settled)), by_step(excerpt.background)
    for rows in filter(None, (views.watched, views.muse)):
        values = _features(measures[rows], excerpt.seizures)
        rise, background = features.rise_of(values), Background.of(values, is_background)
        if rows is views.watched:
            material.backgrounds.append(background)
        # The third that rise most, or both of two.
        highest = np.sort(rise, axis=0)[-max(1, len(rise) // 3) if len(rise) > 2 else 0]
        shows = is_ictal & (rise >= highest) & (rise > CLEAR_RISE)
        weight = len(rows) ** -0.6  # the channels of one recording are much alike
        material.rows += [
            Rows(RowKind.RECORDED_SEIZURE, values[shows], weight),
            Rows(RowKind.BACKGROUND, background.risen_values, weight),
            Rows(RowKind.LOUD_BACKGROUND, values[is_background & (rise > _LOUD_RISE)], weight),
        ]


def _median(sizes: Floats, percentile: float = 50) -> Floats:
    """Of (2, steps), over the steps with good signal; NaN if there is none."""
    good = sizes[:, ~np.isnan(sizes[0])]
    return np.percentile(good, percentile, axis=1) if good.size else np.full(2, np.nan)


def _hosts(views: Views, sizes: Floats, random: Generator) -> list[Host]:
    rows = [
        *random.permutation(views.watched)[:_HOST_CHANNELS],
        *random.permutation(views.muse)[:2],
    ]
    quiet = views.block.cut(0, STEP_TICKS * sizes.shape[2])
    return [
        Host(
            Block(quiet.samples[[row]].astype(np.float32), quiet.usable[[row]]),
            sizes[row, 0].copy(),
            views.names[: len(views.watched)],
            sizes.shape[2] / to_steps(1) / len(rows),
        )
        for row in rows
        if np.isnan(sizes[row, 0]).mean() < 0.5
    ]


def _restless(views: Views, sizes: Floats, random: Generator) -> list[Restlessness]:
    rows, span = [*views.watched, *views.muse], to_steps(10)
    usual = np.array([_median(sizes[row]) for row in rows])
    rise = np.nan_to_num((sizes[rows] - usual[..., None]).max(axis=1)).clip(0, 2)
    lasting = Windows(span).slide(rise).mean(axis=0)
    weights = np.where(lasting > _RESTLESS_RISE, lasting**3, 0).ravel() / len(rows) ** 0.8
    if not weights.any():
        return []
    count, found = int(np.clip(weights.sum() / 10, 1, 60)), []
    for place in random.choice(len(weights), count, p=weights / weights.sum()):
        row, step = divmod(int(place), lasting.shape[1])
        start = max(0, step - span - int(random.integers(span))) // to_steps(1)
        stop = min(start + _RESTLESS_SECONDS, sizes.shape[2] // to_steps(1))
        samples = views.block.samples[rows[row], start * RATE : stop * RATE] / np.exp(usual[row, 0])
        found.append(Restlessness(samples.astype(np.float32), weights.sum() / count))
    return found


class _Seizures:
    """One person's, which can be scaled only when all of their background has been seen."""

    def __init__(self, person: str) -> None:
        self._person = person
        self._found: list[tuple[tuple[str, ...], Floats, Floats]] = []
        self._quiet: dict[str, list[Floats]] = defaultdict(list)

    def collect(self, views: Views, sizes: Floats, quiet_sizes: Floats) -> None:
        if quiet_sizes.shape[2] >= to_steps(_LEAD_IN_SECONDS):
            for name, quiet in zip(views.names, quiet_sizes, strict=True):
                self._quiet[name].append(quiet[:, : to_steps(120)].copy())
        for seizure in views.excerpt.seizures:
            span = replace(seizure, end=min(seizure.end, seizure.start + _LONGEST_SEIZURE_SECONDS))
            samples = views.block.cut(to_ticks(span.start), to_ticks(span.end)).samples
            ictal = sizes[..., to_steps(span.start) : to_steps(span.end)]
            if ictal.shape[2] >= to_steps(_SHORTEST_SEIZURE_SECONDS):
                self._found.append((views.names, samples.astype(np.float32), ictal.copy()))

    def scaled(self) -> list[Seizure]:
        seizures = []
        for names, samples, sizes in self._found:
            usual = np.array([self._usual(name) for name in names])
            rise = np.nan_to_num((sizes - usual[..., None]).max(axis=1))
            rise = Windows(to_steps(2)).slide(rise).mean(axis=0)
            if (known := ~np.isnan(usual[:, 0])).any():
                scaled = (samples / np.exp(usual[:, :1])).astype(np.float32)
                seizures.append(Seizure(self._person, scaled[known], rise[known]))
        return seizures

    def _usual(self, name: str) -> Floats:
        """From the background. Failing that, from the seizures' first 2 s or their faintest."""
        if self._quiet[name]:
            return _median(np.hstack(self._quiet[name]))
        found = [sizes[names.index(name)] for names, _, sizes in self._found if name in names]
        openings = np.hstack([sizes[:, 3:4] for sizes in found])
        return np.fmin(_median(openings), _median(np.hstack(found), 15))
