"""Archives, the formats that libraries read, and what is said of the rest."""

import gc
import gzip
import pickle
import shutil
import sys
import tempfile
import zipfile

import numpy as np
import pytest

from onsetwatch import open_recording, read_seizures
from onsetwatch.errors import RecordingError
from onsetwatch.interval import Interval
from onsetwatch.labels import read_labelled
from onsetwatch.recordings import find_recordings, packed
from onsetwatch.recordings.opening import open_upload
from tests.formats import START, write_persyst, write_with_mne, write_xdf
from tests.layouts import sample
from tests.signals import patient, write_edf

SAMPLES = patient()[:3, :2560]
WRITERS = {
    "a.vhdr": write_with_mne,
    "a.set": write_with_mne,
    "a_raw.fif": write_with_mne,
    "a_raw.fif.gz": write_with_mne,
    "a.lay": write_persyst,
    "a.xdf": write_xdf,
}


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


@pytest.fixture
def edf(tmp_path_factory):
    return write_edf(tmp_path_factory.mktemp("edf") / "a.edf", SAMPLES[:2]).read_bytes()


@pytest.mark.parametrize("name", WRITERS)
def test_through_a_library(tmp_path, name):
    path = WRITERS[name](tmp_path / name, SAMPLES)
    assert find_recordings(tmp_path, pytest.fail) == [path]
    opened = open_recording(path)
    opened.read(0, 1)
    recording = pickle.loads(pickle.dumps(opened))
    assert (recording.labels, recording.duration) == (["C3", "C4"], 10)
    assert recording.start == (None if name in ("a.set", "a.xdf") else START)
    np.testing.assert_allclose(recording.read(3, 7), SAMPLES[:2, 768:1792], atol=0.06)
    (seizure,) = read_seizures(recording)
    assert (seizure.start, seizure.end) == pytest.approx((1, 2), abs=0.01)


@pytest.mark.parametrize(("name", "format_name"), [("a.vhdr", "BrainVision"), ("a.xdf", "XDF")])
def test_without_the_extra_it_names_the_format_and_the_command(
    tmp_path, monkeypatch, name, format_name
):
    path = WRITERS[name](tmp_path / name, SAMPLES)
    monkeypatch.setitem(sys.modules, "mne", None)
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    with pytest.raises(RecordingError, match=rf'{format_name}.*pip install ".\[formats\]"'):
        open_recording(path)
    write_edf(tmp_path / "b.edf", SAMPLES[:2])
    told = []
    assert len(find_recordings(tmp_path, told.append)) == 1
    assert len(told) == 1 and name in told[0] and "[formats]" in told[0]


def test_xdf_keeps_its_gaps_and_will_not_choose_between_heads(tmp_path):
    recording = open_recording(write_xdf(tmp_path / "a.xdf", SAMPLES, kept=np.r_[0:100, 400:2560]))
    expected = SAMPLES[:2].copy()
    expected[:, 100:400] = np.nan
    np.testing.assert_allclose(recording.read(), expected, atol=1e-3)
    assert read_seizures(recording)[0].end == pytest.approx(2)
    with pytest.raises(RecordingError, match="several EEG streams"):
        open_recording(write_xdf(tmp_path / "a.xdf", SAMPLES, kinds=("EEG", "EEG")))
    with pytest.raises(RecordingError, match=r"no EEG stream, only.*Audio"):
        open_recording(write_xdf(tmp_path / "a.xdf", SAMPLES, kinds=("Audio",)))


def test_labels_lie_beside_an_archive_or_in_it(tmp_path, edf):
    (tmp_path / "sub-1_eeg.edf.gz").write_bytes(gzip.compress(edf))
    (tmp_path / "sub-1_events.tsv").write_text("start\tend\n1\t2\n")
    files = {"x/b.edf": edf, "x/b_seizures.csv": "start,end\n1,2\n", "__MACOSX/x/._b.edf": "?"}
    zipped(tmp_path / "night.zip", files | {"readme.txt": "Hello"})
    labelled = read_labelled([tmp_path], tell=pytest.fail)
    assert [seizures for _, seizures in labelled] == [[Interval(1, 2)]] * 2
    np.testing.assert_allclose(labelled[0][0].read(), SAMPLES[:2], atol=0.1)


def test_text_and_several_files_in_an_archive(tmp_path):
    text, _, _, eeg = sample("mind-monitor")
    np.testing.assert_allclose(
        open_recording(zipped(tmp_path / "a.zip", {"a.csv": text})).read(), eeg
    )
    (tmp_path / "x").mkdir()
    write_with_mne(tmp_path / "x/a.vhdr", SAMPLES)
    assert open_recording(shutil.make_archive(tmp_path / "b", "zip", tmp_path / "x")).duration == 10


def test_an_archive_leaves_nothing_behind_and_nothing_outside(tmp_path, monkeypatch, edf):
    (scratch := tmp_path / "deep/scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    recording = open_recording(zipped(tmp_path / "a.zip", {"../../out.edf": edf}))
    assert [path.parent.parent for path in tmp_path.rglob("*.edf")] == [scratch]
    del recording
    gc.collect()
    assert not list(scratch.iterdir())


def test_archives_that_are_refused(tmp_path, monkeypatch, edf):
    def refusal(path, content=None):
        if content:
            path.write_bytes(content)
        with pytest.raises(RecordingError) as caught:
            open_recording(path)
        assert str(path) in str(caught.value)
        return str(caught.value)

    assert "2 recordings (a.edf, b.edf)" in refusal(
        zipped(tmp_path / "a.zip", {"a.edf": edf, "b.edf": edf})
    )
    assert "no recordings" in refusal(zipped(tmp_path / "a.zip", {"a.txt": "a", "b.txt": "b"}))
    assert "cut short" in refusal(tmp_path / "a.gz", gzip.compress(edf)[:-99])
    assert "packed twice" in refusal(tmp_path / "a.gz", gzip.compress(gzip.compress(edf)))
    with pytest.raises(RecordingError, match="upload EDF"):
        open_upload(tmp_path / "a.gz", None)
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 5000)
    assert "more than the limit" in refusal(tmp_path / "a.gz", gzip.compress(edf))
    assert "more than the limit" in refusal(zipped(tmp_path / "a.zip", {"a.edf": edf}))


def test_a_fif_in_parts_is_one_recording_and_a_short_file_is_noted(tmp_path):
    write_with_mne(tmp_path / "a_raw.fif", SAMPLES)
    shutil.copy(tmp_path / "a_raw.fif", tmp_path / "a_raw-1.fif")
    assert find_recordings(tmp_path, pytest.fail) == [tmp_path / "a_raw.fif"]
    path = write_with_mne(tmp_path / "b.vhdr", SAMPLES)
    path.with_suffix(".eeg").write_bytes(path.with_suffix(".eeg").read_bytes()[: 12 * 384])
    assert "cut short" in open_recording(path).notes[0]


def test_a_folder_names_what_it_leaves_out(tmp_path, edf):
    noise = np.random.default_rng(0).bytes(5000)
    likely = {
        "ward.trc": noise,
        "with_seizures.csv": sample("muse-lsl").text.encode(),
        "turned.csv": (b"-12.5," * 1500 + b"\n") * 4,
        "night.xyz": noise,
        "more.7z": noise,
        "alone.eeg": noise,
        "a.edf.part": edf,
        "a.edf.gz": gzip.compress(edf),
        "sub-1_ecg.edf": edf,
        "samples.asc": sample("muse-lsl").text.encode(),
    }
    others = {
        "photo.jpg": noise,
        "README": b"Hello " * 999,
        "sub-1_electrodes.tsv": b"a\t1\t2\n" * 200,
    }
    for name, content in (likely | others | {"a.edf": edf}).items():
        (tmp_path / name).write_bytes(content)
    told = []
    assert find_recordings(tmp_path, told.append) == [tmp_path / "a.edf"]
    assert sorted(line.split(": ")[1] for line in told) == sorted(str(tmp_path / n) for n in likely)
