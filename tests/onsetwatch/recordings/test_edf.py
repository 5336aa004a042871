"""EDF, EDF+ and BDF. edfio writes the files, and is the reference for reading them."""

import tracemalloc
import warnings

import edfio
import numpy as np
import pytest

from onsetwatch import detect, open_recording
from onsetwatch.errors import RecordingError
from onsetwatch.signal.montage import channel_name
from tests.signals import RATE, patient, write_edf


def edited(path, offset, data):
    content = bytearray(path.read_bytes())
    content[offset : offset + len(data)] = data
    path.write_bytes(content)
    return open_recording(path)


def signal(samples, label="C3", rate=RATE, unit="uV", kind=edfio.EdfSignal):
    return kind(samples, rate, label=label, physical_dimension=unit)


@pytest.fixture
def path(tmp_path):
    return write_edf(tmp_path / "a.edf", patient()[:2])


def test_the_makers_files_read_as_edfio_reads_them(corpus):
    checked = 0
    for path in (corpus / "formats/edf").iterdir():
        if "Hypnogram" in path.name:
            with pytest.raises(RecordingError, match=r"holds no EEG.*annotations"):
                open_recording(path)
            continue
        with warnings.catch_warnings(action="ignore"):
            theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
        ours = open_recording(path)
        assert ours.duration == theirs.duration
        for channel, row in zip([c for c in ours.channels if c.used], ours.read(), strict=True):
            if channel.sampling_frequency == ours.sampling_frequency:
                expected = next(s for s in theirs.signals if s.label == channel.label)
                np.testing.assert_allclose(row, expected.data, atol=1e-6)
        checked += 1
    assert checked == 10


def test_a_slice_equals_that_part_of_the_whole(path):
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(3.5, 70.25), recording.read()[:, 896:17984])


def test_bdf_is_read_in_bounded_memory(tmp_path):
    samples = np.tile(patient()[0], 60)
    edfio.Bdf([signal(samples, kind=edfio.BdfSignal)]).write(tmp_path / "a.bdf")
    recording = open_recording(tmp_path / "a.bdf")
    tracemalloc.start()
    count = sum(chunk.shape[1] for _, chunk in recording.chunks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == len(samples) and peak < samples.nbytes / 2
    np.testing.assert_allclose(recording.read(0, 5)[0], samples[: 5 * RATE], atol=1e-3)


@pytest.mark.parametrize("count", [b"-1      ", b"0       ", b"12      ", b"9999    "])
def test_a_record_count_that_a_power_loss_left_wrong(path, count):
    whole = open_recording(path).read()
    path.write_bytes(path.read_bytes()[:-100])
    np.testing.assert_array_equal(edited(path, 236, count).read(), whole[:, :-RATE])


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        (b"\xb5V", 1),
        ("µV".encode(), 1),
        ("μV".encode(), 1),
        (b"mV", 1e3),
        (b"V ", 1e6),
        (b"nV", 1e-3),
        (b"  ", 1),
    ],
)
def test_any_voltage_unit(path, unit, factor):
    expected = open_recording(path).read()[0] * factor
    edited(path, 8, "Zoë Müller".encode("latin-1"))
    np.testing.assert_allclose(
        edited(path, 256 + 2 * 96, unit).read()[0], expected, atol=1e-9 * factor
    )


def test_mixed_and_fractional_rates(tmp_path):
    def tone(rate):
        return 50 * np.sin(2 * np.pi * 5 * np.arange(round(20 * rate)) / rate)

    signals = [
        signal(tone(rate), label, rate) for label, rate in [("C3", 250.5), ("C4", 128), ("Cz", 10)]
    ]
    edfio.Edf(signals, data_record_duration=2).write(tmp_path / "a.edf")
    recording = open_recording(tmp_path / "a.edf")
    assert (recording.labels, recording.sampling_frequency) == (["C3", "C4"], 250.5)
    assert recording.read(2).std(axis=1) == pytest.approx([35.4, 35.4], rel=0.01)


def test_a_real_gap_keeps_the_time_of_what_follows(tmp_path):
    path = tmp_path / "a.edf"
    edfio.Edf([signal(patient()[1])], annotations=[edfio.EdfAnnotation(0, None, "x" * 20)]).write(
        path
    )
    (whole,) = detect(open_recording(path))
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in reversed(range(30, 130)):
        old = b"+%d\x14\x14\0\0" % second
        content = content.replace(old, (b"+%d\x14\x14" % (second + 500)).ljust(len(old), b"\0"))
    path.write_bytes(content)
    recording = open_recording(path)
    assert recording.duration == 630 and "1 gap" in recording.notes[0]
    assert np.isnan(recording.read(29, 531)[0]).sum() == 500 * RATE
    (alarm,) = detect(recording)
    assert alarm.onset == pytest.approx(whole.onset + 500, abs=2)


def test_what_is_not_eeg_is_left_out_with_its_reason(tmp_path):
    labels = [
        "T8-P8",
        "-",
        "EKG1-EKG2",
        "T8-P8",
        "EEG EOG L",
        "Status",
        "C3",
        "VNS",
        "X1",
        "EEG 7",
        "EEG 7",
        "Cz",
        "O1",
    ]
    write_edf(tmp_path / "a.edf", np.tile(patient()[0], (13, 1)), labels=labels)
    recording = open_recording(tmp_path / "a.edf")
    assert recording.labels == ["T8-P8", "C3", "EEG 7", "EEG 7 (2)", "Cz", "O1"]
    assert [c.left_out for c in recording.channels[1:6]] == [
        "dummy",
        "ECG",
        "repeats an earlier channel",
        "EOG",
        "status",
    ]


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("EEG Fp1-Ref", "Fp1"),
        ("Fp1.", "Fp1"),
        ("FP1-LE", "Fp1"),
        ("fp1-avg", "Fp1"),
        ("EEG T3", "T7"),
        ("t6..", "P8"),
        ("FP1-F7", "Fp1-F7"),
        ("EEG T3 - T5", "T7-P7"),
        ("T8-P8-0", "T8-P8"),
        ("P7-01", "P7-O1"),
        ("EEG Fpz-Cz", "Fpz-Cz"),
    ],
)
def test_one_name_for_every_spelling(label, name):
    assert channel_name(label) == name


@pytest.mark.parametrize(
    ("offset", "data", "cause"),
    [
        (252, b"9999", "ends inside its header"),
        (244, b"0.001   ", "limit of 100 to 8000"),
        (688, b"99999999", "must take"),
        (244, b"x", "no number"),
    ],
)
def test_a_header_past_the_limits_is_refused_before_memory_is_taken(path, offset, data, cause):
    with pytest.raises(RecordingError, match=cause):
        edited(path, offset, data)


def test_too_many_channels(tmp_path):
    write_edf(
        tmp_path / "a.edf",
        np.tile(patient()[0, :RATE], (257, 1)),
        labels=[f"ch{n}" for n in range(257)],
    )
    with pytest.raises(RecordingError, match=r"257 EEG channels.*256"):
        open_recording(tmp_path / "a.edf")
