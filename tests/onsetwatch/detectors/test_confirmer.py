"""The default profile. The shipped model has seen the corpus, so no figure comes from here."""

import numpy as np
import pytest

from onsetwatch import Pipeline, default_profile
from onsetwatch.detectors.confirmer import SETTINGS, Scorer, describe_tree, shipped
from onsetwatch.detectors.confirmer import measures as confirmer_features
from onsetwatch.rule import Kind
from onsetwatch.signal.simulation import LABELS, Simulator
from onsetwatch.v1.confirmer_pb2 import Confirmer
from tests.signals import RATE, SEIZURE, alarm_times, changes, patient


def test_a_warning_comes_first_and_confirmation_makes_it_an_alarm():
    warning, alarm, _ = changes(default_profile(), patient())
    assert (warning.kind, alarm.kind) == (Kind.WARNING, Kind.ALARM)
    assert SEIZURE.start < warning.at_seconds < alarm.at_seconds
    assert "confirmer" in alarm.detectors and "F7-T7" in alarm.channels


def test_chewing_warns_but_wakes_nobody():
    simulator = Simulator()
    samples = simulator.patient(130)
    for start in np.arange(60, 80, 1.3):
        simulator.add(samples, simulator.muscle(0.7, 150), start)
    assert {change.kind for change in changes(default_profile(), samples)} == {
        Kind.WARNING,
        Kind.END,
    }


def test_a_strong_warning_that_persists_alarms_though_the_confirmer_disagrees():
    profile = default_profile()
    profile.detectors[2].confirmer.threshold = 1000
    (at,) = alarm_times(profile, patient())
    assert at == pytest.approx(SEIZURE.start + 33, abs=3)


def test_it_is_warm_within_30_seconds():
    pipeline, samples = Pipeline(default_profile(), LABELS, RATE), patient()
    pipeline.process(samples[:, : 5 * RATE])
    assert not pipeline.ready
    pipeline.process(samples[:, 5 * RATE : 30 * RATE])
    assert pipeline.ready


def test_the_settings_are_in_order():
    thresholds = [shipped().thresholds[name] for name in SETTINGS]
    assert thresholds == sorted(set(thresholds))


@pytest.mark.parametrize("gain", [0.1, 5, -1])
def test_gain_and_polarity_change_nothing(gain):
    assert alarm_times(default_profile(), gain * patient()) == alarm_times(
        default_profile(), patient()
    )


@pytest.mark.parametrize("onset", [25, 70, 700])
@pytest.mark.parametrize("count", [1, 2])
def test_any_onset_time_on_few_channels(onset, count):
    seizure = SEIZURE.shifted(onset - SEIZURE.start)
    (at,) = alarm_times(default_profile(), patient(0, onset + 50, [seizure])[:count])
    assert 0 < at - onset < 15


def test_simulated_deep_sleep_with_spindles_does_not_alarm():
    simulator = Simulator()
    samples = simulator.background(900)
    simulator.add(samples, simulator.deep_sleep(600), 300)
    assert alarm_times(default_profile(), samples) == []


def test_brief_dropouts_do_not_hide_a_seizure():
    samples = patient()
    for start in range(0, samples.shape[1], 3 * RATE):
        samples[:, start : start + RATE // 4] = np.nan
    assert SEIZURE.start < alarm_times(default_profile(), samples)[0] < SEIZURE.end


def test_a_tree_reads_as_it_scores():
    (theta,) = confirmer_features.columns("theta_rise_4s")
    tree = Confirmer(
        feature_version=1, depth=1, split_features=[theta], split_values=[0.5], leaves=[-1, 2]
    )
    assert describe_tree(tree, 0) == "if theta_rise_4s > 0.500:\n  +2.000\nelse:\n  -1.000"
    assert Scorer(tree).score(np.eye(confirmer_features.COUNT))[theta] == 2
