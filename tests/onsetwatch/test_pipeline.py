"""What holds for every profile."""

import functools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onsetwatch import Pipeline, default_profile, method_profile
from onsetwatch.detectors.methods import METHODS
from onsetwatch.detectors.rule import Change, ChangeKind
from onsetwatch.errors import ProfileError, RecordingError
from onsetwatch.signal.simulation import LABELS
from onsetwatch.v1.report_pb2 import TuningOptions
from tests.signals import RATE, SEIZURE, alarm_times, changes, patient, recording
from tuning_service.fitting.examples.labelled import LabelledRecording
from tuning_service.fitting.tuner import tune


@functools.cache
def case(name):
    """A profile, simulated EEG at a rate that needs resampling, with a gap, and its changes."""
    samples = patient(rate=250)[:2]
    if name == "default":
        profile = default_profile()
    else:
        labelled = LabelledRecording("a", recording(samples, 250), (SEIZURE,))
        profile = tune([labelled], TuningOptions(methods=[name])).profile
    samples[0, 5000:5400] = np.nan
    whole = changes(profile, samples, rate=250)
    assert any(change.kind is ChangeKind.ALARM for change in whole)
    return profile, samples, whole


EVERY = pytest.mark.parametrize("name", ["default", *METHODS])


@EVERY
@given(st.lists(st.integers(0, 130 * 250), max_size=40))
def test_chunking_does_not_change_the_events(name, cuts):
    profile, samples, whole = case(name)
    assert changes(profile, samples, rate=250, cuts=cuts) == whole


@EVERY
def test_one_sample_at_a_time_and_empty_chunks(name):
    profile, samples, whole = case(name)
    cuts = [0, 0, *range(300), *range(4900, 5500), *range(5500, 32500, 61), 32500]
    assert changes(profile, samples, rate=250, cuts=cuts) == whole


@EVERY
def test_an_alarm_needs_nothing_from_after_its_time(name):
    profile, samples, whole = case(name)
    at = next(change.at_seconds for change in whole if change.kind is ChangeKind.ALARM)
    assert alarm_times(profile, samples[:, : int(np.ceil(at * 250))], rate=250)[0] == at
    assert not alarm_times(profile, samples[:, : int(at * 250) - 2], rate=250)


@EVERY
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e300, 187500])
def test_dead_signal_never_alarms_and_neither_does_its_end(name, value):
    samples = patient(5, 200, seizures=(), rate=250)[:2]
    samples[:, 50 * 250 : 120 * 250] = value
    quiet = alarm_times(case(name)[0], patient(5, 200, seizures=(), rate=250)[:2], rate=250)
    assert len(alarm_times(case(name)[0], samples, rate=250)) <= len(quiet)


@pytest.mark.parametrize("rate", [100, 128, 173.61, 500, 2048])
def test_any_rate_finds_the_seizure(rate):
    (at,) = alarm_times(default_profile(), patient(rate=rate), rate=rate)
    assert SEIZURE.start < at < SEIZURE.start + 15


def test_a_gap_keeps_time_and_the_step_after_it_is_no_seizure():
    samples, pipeline = patient(), Pipeline(default_profile(), LABELS, RATE)
    found = pipeline.process(samples[:, : 40 * RATE]) + pipeline.skip(86400)
    found += pipeline.process(samples[:, 40 * RATE :] + 30_000)
    (at,) = [change.at_seconds for change in found if change.kind is ChangeKind.ALARM]
    assert at - 86400 == pytest.approx(alarm_times(default_profile(), samples)[0], abs=1)


def test_a_bipolar_channel_is_derived_from_referential_ones():
    profile, pair = method_profile("line-length"), patient()[1:2]
    profile.channels[:] = ["F7-T7"]
    common = patient(1, seizures=())[0] * 5
    referential = np.array([common, pair[0] + common])
    derived = alarm_times(profile, referential, labels=["EEG T3-Ref", "f7.."])
    assert derived == alarm_times(profile, pair, labels=["F7-T7"]) != []


def test_a_missing_channel_is_named():
    profile = default_profile()
    profile.channels[:] = ["O1"]
    with pytest.raises(ProfileError, match="needs O1, but the source has only Fp1-F7"):
        Pipeline(profile, LABELS, RATE)


@pytest.mark.parametrize(
    ("count", "rate", "limit"), [(257, 256, "256"), (1, 99, "100"), (1, 8001, "8000")]
)
def test_limits(count, rate, limit):
    with pytest.raises(RecordingError, match=f"limit.*{limit}"):
        Pipeline(default_profile(), [f"ch{i}" for i in range(count)], rate)


def test_the_edge_loads_none_of_the_heavy_libraries():
    script = "import sys, edge_agent.commands.edge, onsetwatch.commands.detect; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"scipy", "sklearn", "grpc", "sqlalchemy", "matplotlib"} & set(loaded)


def test_the_agent_loads_no_progress_bar():
    script = "import sys, onsetwatch.cli, edge_agent.commands.edge; print(*sys.modules)"
    assert "tqdm" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()


@pytest.mark.parametrize(("earlier_seconds", "is_seen"), [(0, True), (300, False)])
def test_alarms_that_ran_into_an_event_count_towards_losing_sight_of_it(earlier_seconds, is_seen):
    pipeline = Pipeline(method_profile("line-length"), ["C3-P3"], 256)
    end = Change(ChangeKind.END, 520, 400, 400, 500, (), (), earlier_seconds)
    assert pipeline.has_seen_end(end) == is_seen
