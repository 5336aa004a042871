"""Which channels are EEG, by their labels and by what is declared of them."""

import numpy as np
import pytest

from onsetwatch import default_profile, open_recording
from onsetwatch.recordings.channels import classify
from onsetwatch.signal.conditioning import Conditioner
from tests.signals import patient, write_edf


def used(labels, unit="uV"):
    return [c.name for c in classify((label, unit, 256) for label in labels) if c.used]


def shafts(letters, count, form="{}{}"):
    return [form.format(shaft, n) for shaft in letters.split() for n in range(1, count + 1)]


@pytest.mark.parametrize(
    "others",
    [
        ["COUNTER", "INTERPOLATED", "RAW_CQ", "GYROX", "MARKER_HARDWARE", "SYNC", "CQ_C3"],
        ["Timestamp", "Counter", "Interpolate", "HardwareMarker", "Markers", "EEG.RawCq"],
        ["TIME_STAMP_s", "TIME_STAMP_ms", "OR_TIME_STAMP_s", "EQ_OVERALL", "BatteryPercent"],
        ["Accelerometer X", "AccY", "Gyroscope Z", "MagX", "Validation Indicator", "packet_id"],
        ["EEG SP-REF", "EEG 31-REF"],
        ["EEG LUC-REF", "EEG RLC-REF", "EEG EKG1-REF", "EEG RESP1-REF", "EEG LOC-REF"],
        ["I", "II", "aVF", "V1", "V2", "V3", "V4"],
        ["Alpha_C3", "POW.C3.BetaL", "HSI_C3"],
    ],
    ids=range(8),
)
def test_other_signals_are_left_out_however_many_they_are(others):
    assert used(["EEG C3-REF", *others, "EEG C4-REF"]) == ["C3", "C4"]


def test_a_hearts_leads_alone_are_no_eeg_but_rs_column_names_are():
    assert used(["MLII", "V5"]) == used(["V5", "V2"], "mV") == []
    assert used(["V1", "V2"]) == ["V1", "V2"]


@pytest.mark.parametrize(
    "labels",
    [
        ["BTEleft SD", "BTEright SD", "CROSStop SD"],
        ["EEG Fp1-G2", "EEG C3-G2", "EEG FCC3h-G2"],
        ["C3", "C4", "EEG", "EEG(sec)"],
        ["left temporal", "right temporal"],
    ],
)
def test_eeg_under_other_names_is_kept(labels):
    assert used(labels) == labels


def channels_in_use(labels):
    return list(Conditioner(default_profile(), labels, 256).channels)


@pytest.mark.parametrize(
    "labels",
    [
        shafts("A B C", 6),
        shafts("F C P O", 8),
        shafts("LA ACC TEMP LOC", 8),
        [*shafts("A' B' OF", 12), "C3", "C4"],
        [f"{shaft}{n}-{shaft}{n + 1}" for shaft in "ABC" for n in range(1, 6)],
    ],
    ids=range(5),
)
def test_contacts_are_neither_dropped_nor_paired(labels):
    assert used([*labels, "ECG1", "DC01"]) == labels == channels_in_use(labels)


def test_a_contact_does_not_take_a_scalp_electrodes_other_name():
    names = used(shafts("T F P C", 8, "POL {}{}"))
    assert names[2:8:4] == ["POL T3 (contact)", "T7"] and len(set(names)) == 32
    assert channels_in_use(names) == names


def test_a_full_cap_is_still_paired():
    cap = [*shafts("F P", 8), *shafts("C FC", 6), "Fp1", "Fp2", "O1", "O2", "Cz", "T7", "T8"]
    assert "C3-P3" in channels_in_use(used([*cap, *shafts("BP", 4)]))


def test_bids_says_what_each_channel_is(tmp_path):
    labels = ["C3", "C4", "P3", "P4", "X1", "X2", "ECG"]
    path = tmp_path / "sub-01/eeg/sub-01_task-rest_run-2_eeg.edf"
    write_edf(path, np.tile(patient()[0, :2560], (7, 1)), labels=labels)
    assert open_recording(path).labels == labels[:4]
    types = ["EEG\tgood", "EEG\tbad", "EMG\tn/a", "SEEG\tgood", "EEG\tgood", "MISC\t", "EEG\t"]
    rows = "".join(f"{label}\t{kind}\n" for label, kind in zip(labels, types, strict=True))
    (tmp_path / "sub-01/sub-01_task-rest_channels.tsv").write_text(f"name\ttype\tstatus\n{rows}")
    (path.parent / "sub-01_task-rest_run-1_channels.tsv").write_text("name\ttype\nC3\tECG\n")
    recording = open_recording(path)
    assert recording.labels == ["C3", "P4 (contact)", "X1"]
    assert [channel.left_out for channel in recording.channels[1:3]] == [
        "marked bad in channels.tsv",
        "EMG, says channels.tsv",
    ]
