"""The fitting halves, against what their papers claim."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from onsetwatch import detect, read_profile
from onsetwatch.detectors import lms_averaging, pef, sonf
from onsetwatch.detectors.osorio_frei import paper as osorio_frei_paper
from onsetwatch.interval import Interval
from onsetwatch.signal.simulation import Simulator
from onsetwatch.v1.report_pb2 import FilterDesign, Span, TuningOptions
from tests.signals import RATE, SEIZURE, patient, recording, write_patient
from tuning_service.fitting.choosing.options import FITTED
from tuning_service.fitting.design_settings import with_defaults
from tuning_service.fitting.examples.labelled import Excerpt, LabelledRecording
from tuning_service.fitting.fitters import FITTERS, filter_bank
from tuning_service.fitting.fitters.filter_bank import Adaptation
from tuning_service.fitting.fitters.pef import fit_svm, train_adaboost, train_svm
from tuning_service.fitting.fitters.protocol import Training
from tuning_service.fitting.fitters.sonf_template import model_seizure
from tuning_service.fitting.tuner import tune


def adaptation(low_pass=False, **design):
    simulator = Simulator()
    background, seizure = simulator.background(12)[:2]
    seizure = seizure + 40 * simulator.noise(12, 19, 21)[0]
    if low_pass:
        sections = signal.butter(12, 30, fs=RATE, output="sos")
        background, seizure = signal.sosfiltfilt(
            sections, [background, seizure + 1e-3 * simulator.noise(12, 90, 100)[0]]
        )
    settings = with_defaults(FilterDesign(**design), paper=False)
    return (
        Adaptation([seizure[RATE : 5 * RATE]], [background[RATE:-RATE]], settings, RATE),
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


def peak_hz(taps, a=1):
    hz, gain = signal.freqz(taps, a, fs=RATE)
    return hz[np.abs(gain).argmax()]


def test_the_limited_designs_keep_to_the_users_band():
    designs = dict(adaptation(low_hz=30, high_hz=45)[0].designs())
    assert 30 <= peak_hz(designs["window: ratio, limited"]()) <= 45
    assert peak_hz(designs["window: ratio"]()) == pytest.approx(20, abs=3)


def test_the_users_percentile_says_how_wide_a_peak_is():
    def width(percentile):
        taps = dict(adaptation(peak_percentile=percentile)[0].designs())["band-pass: seizure"]()
        gain = np.abs(signal.freqz(taps)[1])
        return (gain > gain.max() / 2).sum()

    assert width(70) > 2 * width(95)


def test_poles_add_recursive_designs_that_find_the_band():
    designs = dict(adaptation(poles=4)[0].designs())
    assert len(designs) == 48 + 18
    for name in ("Butterworth: ratio", "all-pole: ratio"):
        made = designs[name]()
        assert len(made.a) == 5 and peak_hz(made.b, made.a) == pytest.approx(20, abs=2)


@pytest.mark.long
def test_the_filter_flags_reach_the_profile(tmp_path, command):
    flags = ["--filter-taps=31", "--filter-nfft=256", "--filter-threshold=9", "--filter-hold=1.5"]
    words = ["tune", write_patient(tmp_path, 1), "--method", "osorio-frei", "--channel", "Fp1-F7"]
    assert command(*words, *flags, "--out", tmp_path / "p.json")[0] == 0
    (adapted,) = read_profile(tmp_path / "p.json").detectors[0].osorio_frei.filters
    assert (len(adapted.taps), adapted.threshold, adapted.hold_seconds) == (31, 9, 1.5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--filter-taps 3", "taps"),
        ("--filter-taps -1", "not a count"),
        ("--filter-taps 200 --filter-nfft 256", "nfft"),
        ("--filter-nfft 513", "must be even"),
        ("--filter-band 30-10", "high end"),
        ("--filter-band 8", "LOW-HIGH"),
        ("--filter-peaks nan", "percentile"),
        ("--filter-poles 3", "2, 4, 6 or 8"),
        ("--filter-threshold 0", "threshold"),
    ],
)
def test_a_filter_that_cannot_be_designed_is_refused(tmp_path, refused, flags, cause):
    words = ["tune", write_patient(tmp_path, 1), "--out", tmp_path / "p.json"]
    assert cause in refused(*words, *flags.split())


def test_the_published_procedure_adapts_on_the_first_seizure_and_tunes_nothing_else():
    recordings = [two_types(0, [30]), two_types(1, [5])]
    options = TuningOptions(methods=["osorio-frei"], paper=True)
    profile = tune(recordings, options).profile
    (adapted,) = profile.detectors[0].osorio_frei.filters
    assert (adapted.threshold, adapted.hold_seconds, len(adapted.taps)) == (22, 0.84, 23)
    assert adapted.percentile % 12.5 == 0 and not adapted.baseline
    assert [bool(detect(item.recording, profile)) for item in recordings] == [True, False]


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


def test_sonf_keeps_the_papers_ratio_unless_that_for_faint_seizures_finds_more():
    def under_slow_waves(seed, slow_uv):
        labelled = two_types(seed, [16, 8])
        samples = labelled.recording.read() + slow_uv * Simulator(seed).noise(110, 0.7, 2)[:1]
        return LabelledRecording(labelled.name, recording(samples), labelled.seizures)

    def high_pass_hz(*slow_uv):
        recordings = [under_slow_waves(seed, size) for seed, size in enumerate(slow_uv)]
        given = [Span(recording="run-0", start_seconds=60, end_seconds=76)]
        options = TuningOptions(methods=["sonf"], seizure_segments=given)
        return tune(recordings, options).profile.detectors[0].sonf.high_pass_hz

    assert high_pass_hz(0, 0) == 0
    assert high_pass_hz(0, 130) == 3


@pytest.mark.parametrize(
    ("onset", "marked", "learns_from_it"),
    [(400, (), False), (400, (Interval(600, 660),), True), (100, (), True)],
    ids=["a long recording", "called a false alarm", "too little other background"],
)
def test_pef_leaves_the_hour_after_a_seizure_out_of_its_background(onset, marked, learns_from_it):
    def weights(gain_after):
        seizures = (Interval(onset, onset + 40),)
        samples = patient(0, 700, seizures)[:1]
        samples[:, 620 * RATE : 650 * RATE] *= gain_after
        labelled = LabelledRecording("a", recording(samples), seizures, false_alarms=marked)
        excerpt = Excerpt(labelled, Interval(0, 700)).load(["Fp1-F7"])
        return list(fit_svm(Training([excerpt], ("Fp1-F7",))).settings.svm.weights)

    assert (weights(1) != weights(2)) == learns_from_it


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


def test_lms_averaging_tunes_the_default_form_or_the_papers():
    labelled = LabelledRecording("a", recording(patient()[:1]), (SEIZURE,))
    channels = tuple(labelled.recording.labels)
    excerpts = [Excerpt(labelled, Interval(0, 130)).load(channels)]

    def fitted(excerpts, paper):
        return FITTERS["lms-averaging"].fit(Training(excerpts, channels, paper=paper)).settings

    for paper, form in [(True, lms_averaging.paper()), (False, lms_averaging.default())]:
        settings = fitted(excerpts, paper)
        form.threshold, form.hold_seconds = settings.threshold, settings.hold_seconds
        assert settings == form
        assert settings == fitted([replace(excerpts[0], cache={})], paper)


def test_what_the_service_knows_of_the_fitters_without_loading_them():
    assert tuple(FITTERS) == FITTED
    design, (generic,) = with_defaults(FilterDesign(), paper=True), osorio_frei_paper().filters
    assert (design.threshold, design.hold_seconds) == (generic.threshold, generic.hold_seconds)
