"""Validation, selection and the report."""

from dataclasses import replace

import numpy as np
import pytest
from distributed import LocalCluster

from onsetwatch import default_profile, detect, read_profile
from onsetwatch.interval import Interval
from onsetwatch.parallel.workers import Workers
from onsetwatch.v1.report_pb2 import TuningOptions
from tests.signals import RATE, SEIZURE, patient, recording, write_edf, write_patient
from tuning_service.causes import TuningError
from tuning_service.fitting.examples.labelled import LabelledRecording, cut
from tuning_service.fitting.fitters import FITTERS, Fitter
from tuning_service.fitting.report import render_report
from tuning_service.fitting.scoring.comparison import compare
from tuning_service.fitting.scoring.scores import from_message
from tuning_service.fitting.tuner import tune

QUICK = TuningOptions(methods=["line-length"])


def recordings(count=3, rows=slice(1, 3)):
    return [
        LabelledRecording(f"run-{seed}", recording(patient(seed)[rows]), (SEIZURE,))
        for seed in range(count)
    ]


@pytest.fixture(scope="module")
def everything():
    return tune(recordings(2), show_every_method=True)


def test_every_method_and_channel_is_shown_if_asked_and_the_profile_is_the_same(everything):
    tried = {(c.method, c.channel) for c in everything.candidates}
    assert tried >= {(method, channel) for method in FITTERS for channel in ("Fp1-F7", "F7-T7")}
    assert everything.candidates[0].chosen and everything.candidates[0].method == "confirmer"
    assert everything.profile == tune(recordings(2)).profile
    assert any("too little data" in caution for caution in everything.cautions)


def test_a_seizure_is_scored_by_a_fit_that_never_saw_it(monkeypatch):
    real = FITTERS["line-length"].fit

    def cheat(training):
        """Deaf unless it has been shown run-0."""
        fit = real(training)
        if all(excerpt.name != "run-0" for excerpt in training.excerpts):
            fit.settings.offset_percent = 9000
        return fit

    monkeypatch.setitem(FITTERS, "line-length", Fitter(cheat))
    outcomes = tune(recordings(), QUICK).candidates[0].score.seizures
    assert [(o.seizure.recording, o.HasField("delay_seconds")) for o in outcomes] == [
        ("run-0", False),
        ("run-1", True),
        ("run-2", True),
    ]


def test_a_method_alone_needs_one_seizure():
    result = tune(recordings(1), QUICK)
    assert not result.candidates[0].held_out
    assert "none could be held out" in result.cautions[0]
    with pytest.raises(TuningError, match="no labelled seizure"):
        tune([replace(recordings(1)[0], seizures=())], QUICK)


def test_the_channel_with_the_seizure_is_picked():
    def one_sided(seed):
        return LabelledRecording(
            str(seed),
            recording(np.array([patient(seed, seizures=())[0], patient(seed)[1]])),
            (SEIZURE,),
        )

    result = tune([one_sided(0), one_sided(1)], TuningOptions(methods=["pef-adaboost"]))
    assert list(result.profile.channels) == ["F7-T7"]


@pytest.mark.parametrize("method", ["line-length", "osorio-frei", "pef-svm"])
def test_a_tuned_profile_detects_from_a_cold_start_and_at_another_rate(method):
    profile = tune(recordings(), TuningOptions(methods=[method])).profile
    samples = patient(7, rate=500)[1:3, 59 * 500 :]
    assert detect(recording(samples, 500), profile)[0].onset < 15


def test_a_flat_channel_and_a_gap_do_not_stop_a_fit():
    samples = patient()[:2]
    samples[0], samples[:, 20 * RATE : 30 * RATE] = 0, np.nan
    result = tune([LabelledRecording("a", recording(samples), (SEIZURE,))], show_every_method=True)
    assert from_message(result.candidates[0].score).found == 1


def test_a_long_recording_is_cut_between_its_seizures():
    seizures = (Interval(590, 640), Interval(1330, 1400))
    excerpts = cut(
        LabelledRecording("day", recording(np.broadcast_to(0.0, (1, 3000 * RATE))), seizures)
    )
    assert [excerpt.span.end for excerpt in excerpts] == [700, 1460, 2060, 2660, 3000]
    assert [len(excerpt.seizures) for excerpt in excerpts] == [1, 1, 0, 0, 0]


def test_a_candidate_that_loses_a_seizure_is_found_out():
    deaf = tune(recordings(1), QUICK).profile
    deaf.detectors[0].line_length.offset_percent = 9000
    del deaf.rule.alarm[1:]
    assert len(compare(recordings(2), default_profile(), deaf, Workers()).lost) == 2
    assert not compare(recordings(2), deaf, default_profile(), Workers()).lost


def test_the_report_is_whole_and_keeps_names_as_text(everything):
    comparison = compare(recordings(2), default_profile(), everything.profile, Workers())
    page = render_report("<script>x</script>", everything, comparison, recordings(2))
    assert "<script" not in page and "http" not in page.replace("data:image", "").split("base64")[0]
    for alt in ("seizure's EEG", "each filter design", "frequency response", "divided into epochs"):
        assert alt in page
    assert all(method in page for method in FITTERS)


@pytest.mark.server
@pytest.mark.long
def test_the_command_on_a_real_dask_cluster_equals_the_local_cores(tmp_path, command, monkeypatch):
    monkeypatch.setattr("onsetwatch.commands.progress._LOG_SECONDS", 0)
    words = ["tune", write_patient(tmp_path / "in", 2), "--method", "line-length", "--out"]
    status, said, progress = command(*words, tmp_path / "local.json")
    assert status == 0 and "2 of 2 seizures" in said and "100%" in progress
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert command(*words, tmp_path / "dask.json", "--dask", cluster.scheduler_address)[0] == 0
        assert cluster.scheduler.n_tasks > 5
    assert read_profile(tmp_path / "local.json") == read_profile(tmp_path / "dask.json")


def test_the_command_names_what_is_wrong(tmp_path, refused):
    words = ["tune", tmp_path, "--out", tmp_path / "p.json"]
    write_edf(tmp_path / "a.edf", patient())
    assert "has no labels" in refused(*words)
    write_edf(tmp_path / "a.edf", patient(), [])
    assert "no labelled seizure" in refused(*words, "--method", "sonf")
    write_edf(tmp_path / "a.edf", patient(), [SEIZURE])
    assert "needs O1" in refused(*words, "--channel", "O1")
    assert "lies outside" in refused(*words, "--seizure-segment", "a.edf:500-505")
    assert not (tmp_path / "p.json").exists()
