"""Writes simulated EEG in the formats that are read through libraries."""

import struct
from datetime import UTC, datetime

import mne
import numpy as np

START = datetime(2024, 3, 9, 23, 50)
LABELS = ["C3", "C4", "ECG"]


def write_with_mne(path, samples, rate=256):
    """With a seizure from 1 to 2 s."""
    info = mne.create_info(LABELS, rate, ["eeg", "eeg", "ecg"])
    raw = mne.io.RawArray(samples * 1e-6, info, verbose="error")
    raw.set_meas_date(START.replace(tzinfo=UTC))
    raw.set_annotations(mne.Annotations([1, 2], [0, 0], ["Seizure onset", "Seizure end"]))
    if ".fif" in path.name:
        raw.save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw, verbose="error")
    return path


def write_persyst(path, samples, rate=256):
    (samples.T * 10).round().astype("<i2").tofile(path.with_suffix(".dat"))
    channels = "".join(f"{label}-Ref={n}\n" for n, label in enumerate(LABELS, 1))
    path.write_text(
        f"[FileInfo]\nFile={path.stem}.dat\nFileType=Interleaved\nSamplingRate={rate}\n"
        f"HeaderLength=0\nCalibration=0.1\nWaveformCount=3\nDataType=0\n[ChannelMap]\n{channels}"
        "[Patient]\nSex=\nHand=\nBirthDate=-\nTestDate=03/09/2024\nTestTime=23:50:00\n"
        "[Comments]\n1.0,1.0,0,65536,Seizure\n"
    )
    return path


def _chunk(tag, stream, content):
    body = struct.pack("<H", tag) + (struct.pack("<I", stream) if stream else b"") + content
    return b"\x04" + struct.pack("<I", len(body)) + body


def _stream(number, kind, channels, rate, form, offset):
    listed = "".join(f"<channel><label>{a}</label><type>{b}</type></channel>" for a, b in channels)
    header = (
        f"<info><name>stream {number}</name><type>{kind}</type><channel_count>{len(channels)}"
        f"</channel_count><nominal_srate>{rate}</nominal_srate><channel_format>{form}"
        f"</channel_format><desc><channels>{listed}</channels></desc></info>"
    )
    offsets = (_chunk(4, number, struct.pack("<dd", 500 - offset + t, offset)) for t in (0, 5, 10))
    return _chunk(2, number, header.encode()) + b"".join(offsets)


def _samples(number, stamps, values):
    rows = b"".join(b"\x08" + struct.pack("<d", s) + v for s, v in zip(stamps, values, strict=True))
    return _chunk(3, number, b"\x04" + struct.pack("<I", len(stamps)) + rows)


def write_xdf(path, samples, rate=256, kept=None, kinds=("EEG",)):
    """Its markers come from a computer whose clock is 100 s behind."""
    kept = np.arange(samples.shape[1]) if kept is None else kept
    content = [b"XDF:", _chunk(1, 0, b"<info><version>1.0</version></info>")]
    content.append(_stream(9, "Markers", [("", "")], 0, "string", 100))
    for number, kind in enumerate(kinds, 1):
        channels = [("C3", "EEG"), ("C4", "EEG"), ("P3", "ECG")]
        content.append(_stream(number, kind, channels, rate, "float32", 0))
        for part in np.array_split(kept, max(1, len(kept) // 100)):
            values = [row.tobytes() for row in samples.T[part].astype("<f4")]
            content.append(_samples(number, 500 + part / rate, values))
    marks = [b"\x01\x08sz onset", b"\x01\x06sz end"]
    path.write_bytes(b"".join([*content, _samples(9, [401, 402], marks)]))
    return path
