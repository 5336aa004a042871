"""CSV and text, as programs and spreadsheets save them."""

import numpy as np
import pytest

from onsetwatch import open_recording
from onsetwatch.errors import RecordingError
from onsetwatch.recordings import find_recordings
from onsetwatch.recordings.text import reader
from tests.signals import patient

SAMPLES = patient(rate=250)[:2, :1000].round(2)
ROWS = [f"{n / 250:.3f},{a:.2f},{b:.2f}" for n, (a, b) in enumerate(SAMPLES.T)]
CLEAN = "\n".join(["time,C3,C4", *ROWS]) + "\n"


def read(tmp_path, content, encoding="utf-8", **options):
    (tmp_path / "a.csv").write_text(content, encoding, newline="")
    return open_recording(tmp_path / "a.csv", **options)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "  "),
        "sep=;\nZoë's night, 3 March;;\n;;\n"
        + CLEAN.replace(",", ";").replace("\n0.4", "\n;;\n\n0.4")
        + ";;\n",
        "\n".join(
            '"' + line.replace(",", '","').replace(".", ",") + '"' for line in CLEAN.splitlines()
        ),
        CLEAN.replace("\n", ",,\n").replace("time,C3,C4", "Time (s),C3 (µV),C4 [uV]"),
        CLEAN.replace("C4\n", "C4\ns,uV,uV\n").replace("\n2.000", "\ntime,C3,C4\n2.000"),
    ],
    ids=range(10),
)
def test_however_it_was_saved(tmp_path, content, encoding):
    recording = read(tmp_path, content, encoding)
    assert (recording.labels, recording.sampling_frequency) == (["C3", "C4"], 250)
    np.testing.assert_allclose(recording.read(), SAMPLES)


@pytest.mark.parametrize(
    ("name", "count", "rate", "seconds"),
    [
        ("OpenBCI-v4", 8, 250, 10),
        ("OpenBCI_GUI-v6", 8, 250, 90),
        ("muse", 4, 256, 20),
        ("physiobank", 21, 256, 10),
    ],
)
def test_the_makers_files(corpus, name, count, rate, seconds):
    (path,) = [p for p in find_recordings(corpus / "formats") if p.name.startswith(name)]
    recording = open_recording(path)
    assert (len(recording.labels), recording.sampling_frequency, recording.notes) == (
        count,
        rate,
        [],
    )
    assert recording.duration == pytest.approx(seconds, abs=0.3)
    assert np.isfinite(recording.read()).all()


def test_a_file_that_brainflow_wrote(tmp_path):
    from brainflow import DataFilter

    table = np.zeros((24, 1000))
    table[0], table[1:3], table[22] = np.arange(1000) % 256, SAMPLES, 1.7e9 + np.arange(1000) / 250
    DataFilter.write_file(table, str(tmp_path / "a.csv"), "w")
    recording = open_recording(tmp_path / "a.csv")
    assert (len(recording.labels), recording.sampling_frequency) == (8, 250)
    np.testing.assert_allclose(recording.read()[:2], SAMPLES)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda n: 4 * n,
        lambda n: 1.7e12 + 4 * n,
        lambda n: f"{(23, 0)[n >= 500]}:{(59, 0)[n >= 500]:02}:{(58 + n / 250) % 60:06.3f}",
    ],
)
def test_the_rate_from_milliseconds_or_a_clock_that_passes_midnight(tmp_path, stamp):
    rows = "".join(f"{stamp(n)},{value}\n" for n, value in enumerate(SAMPLES[0]))
    recording = read(tmp_path, "timestamp,C3\n" + rows)
    assert (recording.sampling_frequency, recording.duration) == (250, 4)


def test_without_a_rate_it_asks(tmp_path):
    content = "".join(f"{a},{b}\n" for a, b in SAMPLES.T)
    with pytest.raises(RecordingError, match="--rate"):
        read(tmp_path, content)
    np.testing.assert_allclose(read(tmp_path, content, sampling_frequency=250).read(), SAMPLES)


def test_gaps_empty_cells_and_slices_across_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BATCH_CHARACTERS", 8000)
    recording = read(
        tmp_path, "\n".join(["time,C3,C4", *ROWS[:300], *ROWS[550:999], "3.996,,1", "4.0"])
    )
    expected = SAMPLES.copy()
    expected[:, 300:550], expected[:, 999] = np.nan, [np.nan, 1]
    np.testing.assert_allclose(recording.read(), expected)
    np.testing.assert_allclose(recording.read(2, 3.5), expected[:, 500:875])
    assert "cut short" in recording.notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace(ROWS[700], "2.800,1O.5,3"), "line 702: '1O.5' under C3"),
        (CLEAN.replace(ROWS[0], "0.000,#REF!,#REF!"), "line 2: '#REF!' under C3"),
        (CLEAN.replace(ROWS[700], "2.800,1,5,3,5"), "line 702 has 5 columns"),
        ("time,C3\n" + "".join(f"{n / 250},{n % 9}e-5\n" for n in range(300)), "not microvolts"),
        ("time,C3\n" + "".join(f"{n / 50},{n % 9}\n" for n in range(300)), "50 Hz"),
        ("time,ECG\n" + "".join(f"{n / 250},{n % 9}\n" for n in range(300)), "holds no EEG"),
        ("Dear doctor,\nthank you.\n", "nor a table of samples"),
    ],
    ids=range(7),
)
def test_what_is_wrong_is_named(tmp_path, content, cause):
    with pytest.raises(RecordingError, match=cause):
        read(tmp_path, content)
