"""Seizure labels, from every source."""

import datetime
import shutil

import edfio
import numpy as np
import pytest

from onsetwatch import open_recording, read_seizures
from onsetwatch.errors import RecordingError
from onsetwatch.interval import Interval
from onsetwatch.labels import chbmit, read_labelled


def blank(path, seconds=200, **options):
    edfio.Edf([edfio.EdfSignal(np.arange(seconds * 100.0), 100, label="C3")], **options).write(path)
    return open_recording(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a_events.tsv", "onset\tduration\teventType\n0\t200\tbckg\n61.5\t38.5\tsz_foc_ia\n"),
        ("a_events.csv", "Night of 3 March;\n\nStart (s);End (s)\n61,5;100\n;\n"),
        ("a_seizures.txt", "61.5 100\n"),
        ("a.csv", "start,end\r\n1:01.5,0:01:40\r\n"),
        ("A_labels.CSV", "end,start\n90,61.5\n100,80\n"),
    ],
)
def test_tables(tmp_path, name, content, encoding):
    (tmp_path / name).write_text(content, encoding, newline="")
    assert read_seizures(blank(tmp_path / "a_eeg.edf")) == [Interval(61.5, 100)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("150,300", "from 150 s to 300 s lies outside a.edf"),
        ("50,40", "does not end after"),
        ("soon,later", "line 2"),
        ("#VALUE!,9", "line 2"),
        ('1.5,"1,260"', "thousands or decimals"),
        ("5,9,fit", "is 'fit' a seizure"),
    ],
)
def test_a_wrong_label_is_named(tmp_path, row, cause):
    (tmp_path / "a_events.csv").write_text(f"start,end,type\n{row}\n")
    with pytest.raises(RecordingError, match=cause):
        read_seizures(blank(tmp_path / "a.edf"))


def test_edf_plus_annotations(tmp_path):
    notes = [
        (5, None, "Eyes open"),
        (10, 20, "Seizure"),
        (50, None, "sz onset"),
        (70, None, "Seizure end"),
        (90, 5, "non-seizure"),
    ]
    marked = [edfio.EdfAnnotation(*note) for note in notes]
    assert read_seizures(blank(tmp_path / "a.edf", annotations=marked)) == [
        Interval(10, 30),
        Interval(50, 70),
    ]
    assert read_seizures(blank(tmp_path / "b.edf", annotations=marked[:1])) is None
    assert [len(seizures) for _, seizures in read_labelled([tmp_path])] == [2, 0]
    with pytest.raises(RecordingError, match="at 50 s has no end"):
        read_seizures(blank(tmp_path / "c.edf", annotations=marked[:3]))


def test_chb_mit_summaries_agree_with_the_annotation_files(corpus):
    folder = corpus / "formats/labels"
    for name in ("chb01_03.edf", "chb01_04.edf", "chb01_15.edf"):
        marks = chbmit.read_annotation_file(folder / f"{name}.seizures", 1)
        assert marks == chbmit.read_summary(folder / "chb01-summary.txt", name) != []
    assert marks == [Interval(1732, 1772)]
    assert len(chbmit.read_annotation_file(folder / "chb06_04.edf.seizures", 256)) == 2
    assert chbmit.read_summary(folder / "chb04-summary.txt", "chb04_28.edf") == [
        Interval(1679, 1781),
        Interval(3782, 3898),
    ]
    assert len(chbmit.read_summary(folder / "chb12-summary.txt", "chb12_27.edf")) == 6
    assert chbmit.read_summary(folder / "chb24-summary.txt", "chb24_02.edf") == []
    assert chbmit.read_summary(folder / "chb01-summary.txt", "chb01_99.edf") is None


def test_siena_and_its_real_typo(corpus, tmp_path):
    shutil.copy(corpus / "formats/labels/Seizures-list-PN00.txt", tmp_path)
    assert read_seizures(blank(tmp_path / "PN00-1.edf", 2605)) == [Interval(1143, 1213)]
    with pytest.raises(RecordingError, match=r"from 765 s to 4425 s lies outside PN00-3\.edf"):
        read_seizures(blank(tmp_path / "PN00-3.edf", 2489))
    (tmp_path / "PN00-3_events.csv").write_text("start,end\n765,825\n")
    assert read_seizures(open_recording(tmp_path / "PN00-3.edf")) == [Interval(765, 825)]


def test_siena_past_midnight_with_a_misspelt_name_and_a_wrong_start(tmp_path):
    (tmp_path / "Seizures-list-PN06.txt").write_text(
        "File name: PNO6-1.edf\nRegistration start time:20.59.00\nRegistration end time: 00.02.20\n"
        "Seizure start time: 00:00.30 (CLINICAL ONSET); 00.00.10 (ELECTRIC ONSET)\n"
        "Seizure end time: 00.01.00\n"
    )
    assert read_seizures(blank(tmp_path / "PN06-1.edf", starttime=datetime.time(23, 59))) == [
        Interval(70, 120)
    ]
