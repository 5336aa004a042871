"""The fitting halves, against what their papers claim."""

from collections import Counter

import numpy as np
import pytest
from scipy import signal

from benchmarks import osorio_frei_example, sonf_table
from onsetwatch import detect
from onsetwatch.detectors import pef, sonf
from onsetwatch.interval import Interval
from onsetwatch.signal.simulation import Simulator
from onsetwatch.v1.report_pb2 import Span, TuningOptions
from tests.signals import RATE, SEIZURE, patient, recording
from tuning_service.fitting.fitters import filter_bank
from tuning_service.fitting.fitters.filter_bank import Adaptation
from tuning_service.fitting.fitters.pef import train_adaboost, train_svm
from tuning_service.fitting.fitters.sonf_template import model_seizure
from tuning_service.fitting.labelled import Excerpt, LabelledRecording
from tuning_service.fitting.tuner import tune


def adaptation(low_pass=False):
    simulator = Simulator()
    background, seizure = simulator.background(12)[:2]
    seizure = seizure + 40 * simulator.noise(12, 19, 21)[0]
    if low_pass:
        sections = signal.butter(12, 30, fs=RATE, output="sos")
        background, seizure = signal.sosfiltfilt(
            sections, [background, seizure + 1e-3 * simulator.noise(12, 90, 100)[0]]
        )
    return (
        Adaptation([seizure[RATE : 5 * RATE]], [background[RATE:-RATE]], 65, RATE),
        seizure,
        background,
    )


def test_the_bank_is_48_designs_at_8_percentiles_and_the_best_ratio_wins():
    adapting, seizure, background = adaptation()
    search = adapting.search(evolve=False)
    families = Counter(design.name.split(":")[0] for design in search.designs)
    assert families == {
        "band-pass": 6,
        "window": 12,
        "Parks-McClellan": 12,
        "LPC": 12,
        "eigenfilter": 3,
        "Wiener": 3,
    }
    assert list(search.percentiles) == [12.5, 25, 37.5, 50, 62.5, 75, 87.5, 100]
    assert search.ratio == max(ratio for design in search.designs for ratio in design.ratios)
    outputs = [
        np.convolve(x, search.taps, "valid") ** 2
        for x in (seizure[RATE : 5 * RATE], background[RATE:-RATE])
    ]
    ictal, interictal = (
        np.percentile(y, search.percentile, method="inverted_cdf") for y in outputs
    )
    floor = 1e-3 * background.var()
    assert search.ratio == pytest.approx(
        (ictal + floor) / (interictal + floor), rel=0.02
    )  # equation 1


def test_each_family_can_find_the_seizures_band():
    designs = dict(adaptation()[0].designs())
    for name in [
        "band-pass: ratio",
        "window: ratio",
        "Parks-McClellan: ratio",
        "LPC: ratio",
        "eigenfilter: ratio",
        "Wiener: model 1",
    ]:
        hz, gain = signal.freqz(designs[name](), fs=RATE)
        assert abs(hz[np.abs(gain).argmax()] - 20) < 5, name


def test_the_random_search_improves_on_the_best_design():
    adapting = adaptation()[0]
    assert adapting.search(evolve=True).ratio > adapting.search(evolve=False).ratio


def test_stop_band_noise_does_not_win_on_low_passed_eeg():
    search = adaptation(low_pass=True)[0].search(evolve=True)
    hz, gain = signal.freqz(search.taps, fs=RATE)
    assert abs(hz[np.abs(gain).argmax()] - 20) < 3


def test_a_design_that_fails_is_reported(monkeypatch):
    def diverge(*_, **__):
        raise ValueError("Failure to converge")

    monkeypatch.setattr(filter_bank.signal, "remez", diverge)
    failures = [design.failure for design in adaptation()[0].search(evolve=False).designs]
    assert failures.count("Failure to converge") == 12


def test_example_1_an_onset_above_40_hz():
    generic, adapted = osorio_frei_example.run().values()
    assert adapted.found == 8 * 7 and adapted.false_alarms == 0
    assert adapted.median_delay <= 1.25
    assert generic.median_delay > 8


def two_types(seed, frequencies):
    simulator = Simulator(seed)
    samples = simulator.background(110)[:1]
    for index, hz in enumerate(frequencies):
        simulator.add(samples, 70 * np.sin(2 * np.pi * hz * simulator.times(8)), 60 + 8 * index)
    return LabelledRecording(
        f"run-{seed}", recording(samples), (Interval(60, 60 + 8 * len(frequencies)),)
    )


def test_one_adapted_filter_for_each_segment_that_the_user_gives():
    labelled = two_types(0, [5, 30])
    spans = [
        Span(recording="run-0", start_seconds=start, end_seconds=start + 4) for start in (61, 70)
    ]
    profile = tune(
        [labelled], TuningOptions(methods=["osorio-frei"], seizure_segments=spans)
    ).profile
    filters = profile.detectors[0].osorio_frei.filters
    assert len(filters) == 2
    for frequencies in ([5], [30]):
        assert detect(two_types(1, frequencies).recording, profile)


def test_sonf_takes_a_template_for_each_type_of_seizure():
    types = [[16, 8], [5, 21]]
    profile = tune(
        [two_types(seed, types[seed % 2]) for seed in range(4)], TuningOptions(methods=["sonf"])
    ).profile
    assert len(profile.detectors[0].sonf.templates) == 2
    assert all(detect(two_types(9, frequencies).recording, profile) for frequencies in types)
    assert not detect(two_types(9, [8, 8, 8]).recording, profile)


def test_sonf_drops_background_and_redundant_epochs():
    labelled = two_types(0, [16, 8, 16])
    samples = labelled.recording.read() + 60 * np.sin(2 * np.pi * 11 * np.arange(110 * RATE) / RATE)
    excerpt = Excerpt(LabelledRecording("a", recording(samples)), Interval(0, 110)).load(["Fp1-F7"])
    epochs = model_seizure(excerpt, Interval(60, 95), sonf.paper())
    assert [round(np.mean(e.frequencies_hz)) for e in epochs if not e.dropped] == [16, 8]
    assert {e.dropped for e in epochs} == {"", "background", "redundant"}


def test_table_1_what_each_stage_adds():
    _, plain, rejecting, evolving, whole = sonf_table.run(hours=1).values()
    assert rejecting[0] > plain[0]
    assert rejecting[1] > 0  # the steady rhythm that matches one epoch
    assert evolving[1] == whole[1] == 0
    assert whole[0] >= plain[0]


@pytest.mark.parametrize("train", [train_adaboost, train_svm])
@pytest.mark.parametrize("count", [8, 16])
def test_the_exported_numbers_decide_as_scikit_learn_does(train, count):
    random = np.random.default_rng(0)
    features = random.normal(size=(3000, count)) * random.uniform(1, 1e4, count) + 500
    ictal = features[:, 1] / features[:, 1].std() + random.normal(size=3000) > 1.5
    model, settings = train(features[:1000], ictal[:1000])
    ours = pef.Classifier(type(settings).FromString(settings.SerializeToString()), count).decide(
        features.T
    )
    np.testing.assert_allclose(ours, model.decision_function(features), atol=1e-9)
    np.testing.assert_array_equal(ours > 0, model.predict(features))


def test_the_refractory_period_is_for_the_paper_preset_alone():
    # With no artefact: an alarm on one would hide the seizure, for the paper's ten minutes.
    samples = Simulator(0).background(130)[:1]
    samples[:, 60 * 256 : 100 * 256] = patient()[:1, 60 * 256 : 100 * 256]
    labelled = LabelledRecording("a", recording(samples), (SEIZURE,))
    for paper, seconds in [(True, 600), (False, 0)]:
        options = TuningOptions(methods=["pef-svm"], paper=paper, pef_difference=True)
        profile = tune([labelled], options).profile
        assert profile.rule.refractory_seconds == seconds
        assert len(profile.detectors[0].pef.svm.weights) == 16
