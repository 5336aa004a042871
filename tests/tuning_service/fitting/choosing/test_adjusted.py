"""Tuning that builds on the built-in profile: what it learns, what it doubts, and what it keeps."""

from dataclasses import replace

import numpy as np
import pytest

from onsetwatch import default_profile, detect
from onsetwatch.interval import Interval
from onsetwatch.parallel.workers import Workers
from onsetwatch.profiles import behaviour
from onsetwatch.signal.simulation import Simulator
from onsetwatch.v1.report_pb2 import Doubt, TuningOptions
from tests.signals import BRUSHING, SEIZURE, brushing, patient, recording
from tuning_service.fitting.adjusting import quieter
from tuning_service.fitting.examples import sampling
from tuning_service.fitting.examples.labelled import LabelledRecording, load_recordings
from tuning_service.fitting.scoring.comparison import compare
from tuning_service.fitting.tuner import tune
from tuning_service.server.jobs.missed import count_missed


def seizures(count):
    return [LabelledRecording(f"s{n}", recording(patient(n)), (SEIZURE,)) for n in range(count)]


def marked(*seeds):
    return [
        LabelledRecording(f"f{seed}", recording(brushing(seed)), false_alarms=(BRUSHING,))
        for seed in seeds
    ]


def onset(profile, seed=5):
    return detect(recording(patient(seed)), profile)[0].onset


def doubted(result):
    return [(doubt.label.recording, doubt.kind) for doubt in result.doubts]


def without_adjustments(profile):
    bare = type(profile).FromString(behaviour(profile))
    bare.detectors[-1].confirmer.ClearField("adjustments")
    return behaviour(bare)


def test_with_no_evidence_the_result_is_the_built_in_profile():
    quiet = LabelledRecording("night", recording(patient(seconds=600, seizures=())))
    assert tune([quiet]).profile == default_profile()
    assert tune([quiet], TuningOptions(setting="quiet")).profile == default_profile("quiet")


def test_a_profile_stored_without_its_setting_behaves_as_one_with_it():
    stored = default_profile()
    stored.ClearField("setting")
    assert behaviour(stored) == behaviour(default_profile())


def test_seizures_make_it_sooner_and_change_nothing_else():
    profile = tune(seizures(3)).profile
    assert profile.setting == "balanced"
    assert onset(profile) < onset(default_profile())
    assert without_adjustments(profile) == behaviour(default_profile())


@pytest.mark.parametrize("known", [seizures(2) + marked(3, 4), marked(3, 4, 7)], ids=["2", "0"])
def test_a_repeated_artefact_stops_alarming_and_seizures_are_no_later(known):
    profile = tune(known).profile
    for seed in (5, 6):
        assert detect(recording(brushing(seed)), default_profile())
        assert not detect(recording(brushing(seed)), profile)
        assert onset(profile, seed) <= onset(default_profile(), seed) + 3
    assert without_adjustments(profile) == behaviour(default_profile())


@pytest.mark.parametrize("confirmed", [0, 3])
def test_a_seizure_that_is_called_a_false_alarm_is_doubted_and_changes_nothing(confirmed):
    wrong = LabelledRecording(
        "wrong", recording(patient(9)), false_alarms=(SEIZURE,), event_ids=((SEIZURE, "e9"),)
    )
    result = tune([*seizures(confirmed), wrong])
    assert doubted(result) == [("wrong", Doubt.KIND_LIKE_A_SEIZURE)]
    assert result.doubts[0].event_id == "e9"
    assert "quieter" not in result.profile.description
    assert detect(wrong.recording, result.profile)


def test_an_alarm_that_nobody_has_judged_is_not_learnt_as_false():
    unjudged = LabelledRecording("open", recording(patient(9)), unjudged=(SEIZURE,))
    result = tune([unjudged])
    assert doubted(result) == [("open", Doubt.KIND_NOT_JUDGED)]
    assert result.profile == default_profile()


def test_a_verdict_that_was_given_twice_is_learnt_from_but_alone_does_not_go_deep():
    (again,) = marked(3)
    result = tune([replace(again, settled=(BRUSHING,))])
    (adjustment,) = result.profile.detectors[-1].confirmer.adjustments
    assert not result.doubts and adjustment.least == -2


@pytest.mark.parametrize("off", [-180, 180, 25])
def test_a_seizure_reported_at_the_wrong_time_is_found_and_learnt_where_it_is(off):
    real = Interval(300, 340)
    eeg = recording(patient(1, 640, [real]))
    result = tune([LabelledRecording("report", eeg, (real.shifted(off),))])
    (doubt,) = result.doubts
    assert doubt.kind == Doubt.KIND_OTHER_TIME and abs(doubt.found.start_seconds - real.start) < 6
    assert result.candidates[0].score.false_alarms == 0
    assert len(detect(eeg, result.profile)) == 1


def test_a_seizure_whose_time_was_moved_must_still_be_found_where_it_was_given():
    eeg = recording(patient(1, 640, [given := Interval(300, 340)]))
    label, found = (
        {"recording": "report", "start_seconds": span.start, "end_seconds": span.end}
        for span in (given, given.shifted(200))
    )
    doubt = Doubt(kind=Doubt.KIND_OTHER_TIME, label=label, found=found)
    deaf = default_profile()
    deaf.detectors[-1].confirmer.ClearField("safety_nets")
    deaf.detectors[-1].confirmer.threshold = 100
    history = [LabelledRecording("report", eeg, (given,))]
    assert list(compare(history, default_profile(), deaf, Workers(), [doubt]).lost) == [doubt.label]


def test_a_report_of_nothing_is_doubted_and_teaches_nothing():
    result = tune([LabelledRecording("report", recording(patient(seizures=())), (SEIZURE,))])
    assert doubted(result) == [("report", Doubt.KIND_NOTHING_SHOWS)]
    assert result.profile == default_profile()


def test_a_new_headset_does_not_end_tuning():
    other = recording(patient(8)[:2], labels=["TP9", "TP10"])
    history = [*seizures(2), LabelledRecording("new", other, (SEIZURE,))]
    result = tune(history)
    assert len(result.candidates[0].score.seizures) == 3
    assert detect(other, result.profile) and detect(history[0].recording, result.profile)
    alone = tune(history, TuningOptions(methods=["line-length"]))
    assert detect(other, alone.profile) and "2 recording(s) with other" in alone.cautions[-1]


def test_an_old_seizure_outside_the_sample_is_still_not_lost(monkeypatch):
    real = quieter.fit

    def deaf_to_the_first(evidence, *others):
        return real(replace(evidence, to_keep=evidence.to_keep[1:]), *others)

    monkeypatch.setattr(sampling, "_SEIZURE_WORK", 1)
    monkeypatch.setattr(quieter, "fit", deaf_to_the_first)
    old = LabelledRecording("old", recording(brushing(5)), (BRUSHING,))
    settled = [replace(item, settled=(BRUSHING,)) for item in marked(3, 4, 7)]
    history = [old, *seizures(1), *settled]
    result = tune(history)
    assert any(
        "quieter" in item.variant and not item.score.false_alarms for item in result.candidates
    )
    assert detect(old.recording, result.profile)
    assert (
        len(compare(history, default_profile(), result.profile, Workers()).candidate.seizures) == 2
    )


def faint_and_fast(seed):
    """A seizure that the confirmer cannot see: 45 Hz, and in one channel."""
    simulator = Simulator(seed)
    samples = simulator.patient(130)[:2]
    simulator.add(samples[1:], 35 * np.sin(2 * np.pi * 45 * simulator.times(40)), SEIZURE.start)
    return LabelledRecording(str(seed), recording(samples), (SEIZURE,))


def test_another_method_joins_once_it_finds_enough_that_are_missed():
    history, new = [faint_and_fast(seed) for seed in range(4)], faint_and_fast(9)
    assert not detect(new.recording, default_profile())
    assert len(tune(history[:2]).profile.detectors) == 2
    result = tune(history)
    warning, confirmer, _ = result.profile.detectors
    assert (warning.id, confirmer.id) == ("warning", "confirmer")
    assert SEIZURE.start < detect(new.recording, result.profile)[0].onset < SEIZURE.end
    assert not result.doubts and not result.profile.channels
    assert count_missed([new], result.profile, default_profile(), [], Workers()) == 1


def test_on_real_eeg_a_wrong_verdict_loses_no_seizure(corpus):
    chb01 = load_recordings([corpus / "two-channel/sub-chb01"])
    ictal = [item for item in chb01 if item.seizures]
    wrong = replace(ictal[0], seizures=(), false_alarms=ictal[0].seizures)
    result = tune([wrong, *ictal[1:4]])
    assert doubted(result) == [(wrong.name, Doubt.KIND_LIKE_A_SEIZURE)]
    assert not compare(chb01, default_profile(), result.profile, Workers()).lost
    for item in ictal:
        alone = tune([replace(item, seizures=(), false_alarms=item.seizures)])
        assert not compare(ictal, default_profile(), alone.profile, Workers()).lost
