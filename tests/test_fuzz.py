"""Our parsers on damaged files: a clear error or a result, and nothing else.

ONSETWATCH_FUZZ sets the number of tries for each.
"""

import gzip
import os
import random
import shutil
from contextlib import suppress

import edfio
import openpyxl
import pytest

from edge_agent.config import SourceConfig, read_device_file
from edge_agent.sources.frames import Decoder
from onsetwatch import (
    OnsetwatchError,
    Pipeline,
    method_profile,
    open_recording,
    read_profile,
    read_seizures,
    write_profile,
)
from onsetwatch.clip_header import clip_header
from onsetwatch.messaging import topics
from onsetwatch.recordings.clip import pack
from onsetwatch.v1.device_pb2 import Clip, ClipPiece
from tests.formats import write_persyst, write_with_mne, write_xdf
from tests.layouts import LAYOUTS, sample
from tests.signals import patient, write_edf

TRIES = int(os.environ.get("ONSETWATCH_FUZZ", 300))
NASTY = [
    b"-1",
    b"0",
    b"99999999",
    b"nan",
    b"inf",
    b"1e308",
    b"1e-308",
    b'"',
    b",",
    b";",
    b"\n",
    b"\0",
    b"\xff\xfe",
    b" " * 8,
    b"\x14",
    b":",
    b"/",
    "\u00b2\u0663".encode(),
]
SAMPLES = patient()[:2, :768]
CLIP = Clip(
    clip_id="a", stream_id="a", channels=["C3", "C4"], sampling_frequency=256, sample_count=768
)


def damaged(data, seed):
    chance, data = random.Random(seed), bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(min(len(data), chance.choice([300, 1100, 10**6])) + 1)
        piece = chance.choice([*NASTY, chance.randbytes(chance.randint(1, 8))])
        data[at : at + chance.choice([0, 1, len(piece), len(piece), len(piece), 40, 10**6])] = piece
    return bytes(data)


def fuzz(path, read, tries=TRIES):
    original = path.read_bytes()
    read()
    for seed in range(tries):
        path.write_bytes(damaged(original, seed))
        try:
            with suppress(OnsetwatchError):
                read()
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise


@pytest.mark.parametrize("kind", ["edf", "csv", "openbci", "clip"])
def test_recordings(tmp_path, kind):
    path = tmp_path / "a"
    rows = "".join(f"{n / 256:.3f},{a:.1f},{b:.1f}\n" for n, (a, b) in enumerate(SAMPLES.T[:250]))
    if kind == "edf":
        signals = [
            edfio.EdfSignal(SAMPLES[0], 256, label="C3"),
            edfio.EdfSignal(SAMPLES[1, ::2], 128, label="C4"),
        ]
        edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, 1, "seizure")]).write(path)
    contents = {
        "edf": path.exists() and path.read_bytes().replace(b"EDF+C", b"EDF+D"),
        "csv": f"time,C3 (uV),C4\n{rows}".encode(),
        "openbci": f"%Number of channels = 2\n%Sample Rate = 256 Hz\n{rows}".encode(),
        "clip": clip_header(CLIP) + pack(SAMPLES),
    }
    path.write_bytes(contents[kind])
    profile = method_profile("line-length")

    def read():
        recording = open_recording(path)
        Pipeline(profile, recording.labels, recording.sampling_frequency).process(
            recording.read(0, 5)
        )
        read_seizures(recording)

    fuzz(path, read)


def use(path):
    recording = open_recording(path)
    recording.read(0, 5)
    read_seizures(recording)


@pytest.mark.parametrize("name", LAYOUTS)
def test_known_programs(tmp_path, name):
    (tmp_path / "a").write_text(sample(name, seconds=0.3).text)
    fuzz(tmp_path / "a", lambda: use(tmp_path / "a"), TRIES // 3)


@pytest.mark.parametrize("name", ["a.edf.gz", "a.zip", "a.xdf", "a.vhdr", "a.lay"])
def test_archives_and_what_libraries_read(tmp_path, name):
    path, samples = tmp_path / name, patient()[:3, :768]
    edf = write_edf(tmp_path / "inner/a.edf", SAMPLES)
    {
        "a.edf.gz": lambda: path.write_bytes(gzip.compress(edf.read_bytes(), mtime=0)),
        "a.zip": lambda: shutil.make_archive(tmp_path / "a", "zip", edf.parent),
        "a.xdf": lambda: write_xdf(path, samples),
        "a.vhdr": lambda: write_with_mne(path, samples),
        "a.lay": lambda: write_persyst(path, samples),
    }[name]()
    fuzz(path, lambda: use(path), TRIES // 3)


def test_a_workbook_and_a_table_of_channels(tmp_path):
    path = write_edf(tmp_path / "a_eeg.edf", SAMPLES)
    book = openpyxl.Workbook()
    for row in (["start", "end"], [1, 2]):
        book.active.append(row)
    book.save(tmp_path / "a_seizures.xlsx")
    fuzz(tmp_path / "a_seizures.xlsx", lambda: use(path), TRIES // 3)
    (tmp_path / "a_seizures.xlsx").unlink()
    (tmp_path / "a_channels.tsv").write_text("name\ttype\tstatus\nC3-P3\tSEEG\tgood\n")
    fuzz(tmp_path / "a_channels.tsv", lambda: use(path))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a_events.tsv", b"onset\tduration\teventType\n1.0\t1.5\tsz\n"),
        ("a_events.csv", b'"start","end"\n"0:01","0:02"\n'),
        (
            "a-summary.txt",
            b"File Name: a.edf\nNumber of Seizures in File: 1\n"
            b"Seizure Start Time: 1 seconds\nSeizure End Time: 2 seconds\n",
        ),
        ("a_events.tsv", b"onset\tduration\ttrial_type\n1\t0\tsz onset\n2\tn/a\tsz end\n"),
        ("a.csv_bi", b"# v\nchannel,start_time,stop_time,label\nTERM,1.0,2.0,seiz\n"),
        ("a.tse", b"version = tse_v1.0.0\n\n1.0 2.0 fnsz 1.0\n"),
        ("a_seizures.csv", b'Date,Start,End,Notes\n1 Jan 1985,12:00:01 AM,0.00.02,"a\nb"\n'),
        ("diary.csv", b"When,Lasted\n01/01/1985 00:00:01,0 min 1 s\n"),
        ("a.edf.seizures", bytes.fromhex("00ec00000001008000ec0000000100840000")),
        (
            "Seizures-list-a.txt",
            b"File name: a.edf\nRegistration start time: 10.00.00\n"
            b"Start time: 10.00.01\nEnd time: 10.00.02\n",
        ),
    ],
    ids=range(10),
)
def test_labels(tmp_path, name, content):
    recording = open_recording(write_edf(tmp_path / "a.edf", SAMPLES))
    (tmp_path / name).write_bytes(content)
    assert read_seizures(recording)
    fuzz(tmp_path / name, lambda: read_seizures(recording))


def test_profiles_and_device_files(tmp_path):
    path = tmp_path / "a"
    write_profile(method_profile("osorio-frei"), path)
    fuzz(path, lambda: read_profile(path))
    path.write_text(
        'device_id = "a"\n[source]\nkind = "replay"\npaths = ["x"]\nspeed = 2\n'
        "[alarm]\nbuzzer_pin = 4\n"
    )
    fuzz(path, lambda: read_device_file(path))


def test_payloads(tmp_path):
    path = tmp_path / "a"
    path.write_bytes(
        ClipPiece(message_id="a", clip=CLIP, samples=pack(SAMPLES[:, :4])).SerializeToString()
    )
    fuzz(path, lambda: topics.CLIP.parse(path.read_bytes()))


@pytest.mark.parametrize("form", ["text", "float32", "cyton"])
def test_a_front_ends_bytes(tmp_path, form):
    config = SourceConfig("stdin", ("C3", "C4"), 256, format=form, counter_modulus=256)
    path = tmp_path / "a"
    path.write_bytes(b"1,2.5,3\n\xa0" + bytes(31) + b"\xc0\n2,4,5\n" * 9)
    fuzz(path, lambda: list(Decoder(config).feed(path.read_bytes())))
