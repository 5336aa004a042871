"""The CPU that a verdict's job takes after a month and after a year. The EEG is simulated.

python -m benchmarks.job_cost [--channels N] [--seizures-a-week N]
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.speed import PAIRS, eeg
from onsetwatch.clip_header import clip_header
from onsetwatch.interval import Interval
from onsetwatch.parallel.workers import Workers
from onsetwatch.recordings.clip import pack
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Clip
from tests.signals import RATE
from tuning_service.server.jobs import job_work, outcomes
from tuning_service.server.storage import schema
from tuning_service.server.storage.store import Store

DAY = 86400
RETENTION_DAYS = 30
EVENT = Interval(90, 150)
VARIETIES = 6


def clip_files(folder, channels):
    """A few of each kind. The history links to them, or a year would fill a disk."""
    files = {}
    for kind, seconds in (("seizure", 170), ("false", 170), ("warning", 125), ("background", 120)):
        for seed in range(VARIETIES):
            samples = eeg(channels, seconds, [EVENT] * (kind == "seizure"), seed)
            if kind == "false":
                wave = 110 * np.sin(2 * np.pi * (5 + 0.1 * seed) * np.arange(25 * RATE) / RATE)
                samples[:, 90 * RATE : 115 * RATE] += wave
            clip = Clip(
                reason=Clip.REASON_BACKGROUND if kind == "background" else Clip.REASON_EVENT,
                channels=PAIRS[:channels],
                sampling_frequency=RATE,
                sample_count=samples.shape[1],
                event_offset_seconds=95 * (kind != "background"),
                event_seconds=max(0, seconds - 115) * (kind != "background"),
                alarmed=kind in ("seizure", "false"),
            )
            path = folder / f"{kind}-{seed}"
            path.write_bytes(clip_header(clip) + pack(samples))
            files[kind, seed] = path, clip
    return files


def live(store, name, days, files, seizures_a_week):
    """A day has 2 false alarms, 40 warnings and 24 clips of background."""
    now, count = time.time(), 0
    (store.folder / name).mkdir()
    with store.database.write() as session:
        schema.ensure_patient(session, name).approve_automatically = True
        for day in range(days):
            at = now - (days - 1 - day) * DAY
            monitored = {"hour": int(at // 3600), "profile_version": 0, "seconds": DAY}
            session.add(schema.MonitoredHour(patient_id=name, **monitored))
            seizures = int((day + 1) * seizures_a_week / 7) - int(day * seizures_a_week / 7)
            kinds = ["seizure"] * seizures + ["false"] * 2
            kinds += (["warning"] * 40 + ["background"] * 24) * (days - day <= RETENTION_DAYS)
            for kind in kinds:
                count += 1
                key, (path, clip) = f"{name}{count}", files[kind, count % VARIETIES]
                row = schema.StoredRecording(
                    id=key,
                    patient_id=name,
                    name=key,
                    created_at=at,
                    duration_seconds=clip.sample_count / RATE,
                    size_bytes=0,
                    complete=True,
                    device_id=key,  # so that the copies are not taken for one stretch of EEG
                    event_id=key,
                    description=clip.SerializeToString(),
                )
                os.link(path, store.path(row))
                session.add(row)
                if clip.alarmed:
                    verdict = pb.VERDICT_SEIZURE if kind == "seizure" else pb.VERDICT_FALSE_ALARM
                    session.add(schema.Label(patient_id=name, event_id=key, verdict=verdict))


def job_seconds(store, name):
    began = time.process_time()
    job = outcomes.Order(name, options=b"", automatic=True)
    outcome = job_work.work_out(store, job, Workers())
    with store.database.write() as session:
        outcomes.record(session, schema.find_patient(session, name), outcome)
    seizures = len(outcome.comparison.candidate.seizures)
    seconds = time.process_time() - began
    print(f"{name}: {seconds:.0f} s, {seizures} seizures, {outcome.result.profile.description}")
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--channels", type=int, default=8)
    parser.add_argument("--seizures-a-week", type=float, default=2)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        store = Store(schema.open_database(f"sqlite:///{name}/store.db"), Path(name))
        files = clip_files(store.folder, arguments.channels)
        for name, days in (("month", 30), ("year", 365)):
            live(store, name, days, files, arguments.seizures_a_week)
        month, year = job_seconds(store, "month"), job_seconds(store, "year")
        print(f"a year costs {year / month:.2f} times as much as a month")
