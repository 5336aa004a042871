"""Detectors of one's own that are odd, or faulty. The EEG is simulated."""

import sys
from contextlib import closing
from importlib.metadata import EntryPoint, EntryPoints

import numpy as np
import pytest

import onsetwatch
from onsetwatch import OnsetwatchError, from_array, method_profile
from onsetwatch.detectors import plugins
from onsetwatch.parallel.workers import Workers
from onsetwatch.v1.device_pb2 import Fault
from tests.edge_agent.bench import Bench
from tests.signals import LABELS, RATE, SEIZURE, patient, recording
from tuning_service.fitting.examples.labelled import LabelledRecording
from tuning_service.fitting.scoring.comparison import compare
from tuning_service.server.jobs.missed import count_missed


class Quiet:
    defaults = {"threshold": 1}  # noqa: RUF012

    def __init__(self, parameters, channels, sampling_frequency):
        self.ticks = 0

    def score(self, microvolts, usable):
        return 0


@pytest.fixture
def install(monkeypatch):
    """Gives the profile of a `Quiet` with those changes."""

    def install(**changes):
        points = EntryPoints([EntryPoint("own", "unused", plugins.GROUP)])
        monkeypatch.setattr(EntryPoint, "load", lambda _: type("Own", (Quiet,), changes))
        monkeypatch.setattr(plugins, "_entry_points", lambda: points)
        return method_profile("own")

    yield install
    plugins._load.cache_clear()


def eeg(seconds=10):
    return from_array(patient(seconds=seconds, seizures=()), LABELS, RATE)


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"score": lambda *_: None}, "one number, or 4"),
        ({"score": lambda *_: [1, 2]}, "one number, or 4"),
        ({"score": lambda *_: np.nan}, "only NaN"),
        ({"score": lambda *_: sys.exit("it gave up")}, "it gave up"),
        ({"sight_seconds": "long"}, "'long'"),
    ],
)
def test_one_that_cannot_alarm_is_not_silent(install, monkeypatch, changes, words):
    monkeypatch.setattr(plugins, "_MOST_MUTE_MINUTES", 0.1)
    with pytest.raises(OnsetwatchError, match=words):
        onsetwatch.detect(eeg(), install(**changes))


def test_it_may_give_one_nan_until_it_has_a_score_for_each_channel(install):
    def score(self, microvolts, usable):
        self.ticks += 1
        return np.nan if self.ticks < 4 * 140 else np.arange(4)

    values = onsetwatch.scores(eeg(150), install(score=score))["own"].values
    assert np.isnan(values[:, 0]).all() and list(values[:, -1]) == [0, 1, 2, 3]


def test_it_may_need_certain_channels(install):
    def begin(self, parameters, channels, sampling_frequency):
        self.row = channels.index("F7-T7")

    profile = install(__init__=begin)
    assert onsetwatch.detect(eeg(), profile) == []
    with pytest.raises(OnsetwatchError, match="F7-T7"):
        onsetwatch.Pipeline(profile, ["C3-P3"], RATE)
    profile.detectors[0].plugin.parameters["treshold"] = 2
    with pytest.raises(OnsetwatchError, match="no parameter 'treshold'"):
        onsetwatch.Pipeline(profile, LABELS, RATE)


def test_on_a_device_the_built_in_profile_takes_over_from_one_that_fails(install, tmp_path):
    profile = install(score=lambda *_: 1 / 0)
    profile.version = 1
    with closing(Bench(tmp_path)) as bench:
        bench.open()
        assert bench.push(profile)
        bench.play(patient()[:, : 80 * RATE])
        status = bench.agent.status()
    faults = {fault.kind: fault.cause for fault in status.faults}
    assert (status.alarm_count, status.profile_version) == (1, 0)
    assert "'own' failed: division by zero; the built-in" in faults[Fault.KIND_PROFILE_REFUSED]


def test_one_that_fails_in_a_replay_can_be_replaced_and_replaces_nothing(install):
    failing, sound = install(score=lambda *_: 1 / 0), method_profile("line-length")
    stored = [LabelledRecording("clip", recording(patient()), (SEIZURE,))]
    assert not compare(stored, failing, sound, Workers()).lost
    assert count_missed(stored, sound, failing, [], Workers()) == 1
    with pytest.raises(OnsetwatchError, match="division by zero"):
        compare(stored, sound, failing, Workers())
