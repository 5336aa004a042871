"""The outbox, the ring and the clips."""

import errno
import sqlite3
import time
from pathlib import Path

import numpy as np
import pytest

from benchmarks.fleet import simulated_summary
from edge_agent import clock
from edge_agent.config import StorageConfig
from edge_agent.storage.clip_upload import PIECE_BYTES
from edge_agent.storage.clips import Clips, Cut
from edge_agent.storage.outbox import Outbox
from edge_agent.storage.ring import Ring, Stream
from edge_agent.storage.spool import Spool
from onsetwatch import OnsetwatchError, open_recording
from onsetwatch.messaging import topics
from onsetwatch.messaging.causes import in_words
from onsetwatch.recordings.clip import unpack
from onsetwatch.v1.device_pb2 import Clip, ClipRequest, Event
from tests.signals import LABELS, RATE, patient
from tests.stack import alarm

STREAM = Stream("s", LABELS, RATE)


def sent(outbox):
    messages = []
    outbox.send_due(lambda message: messages.append(message) or True, again=True)
    return messages


def test_an_event_stays_until_confirmed_and_one_without_an_end_is_known(tmp_path):
    outbox, first, second = Outbox(tmp_path / "o"), alarm(), alarm()
    end = alarm(event_id=first.event_id, kind=Event.KIND_END)
    for event in (first, second, end):
        outbox.put(event)
    outbox.confirm(first.message_id)
    outbox.confirm(second.message_id)
    outbox.close()
    outbox = Outbox(tmp_path / "o")
    assert [message.message_id for message in sent(outbox)] == [end.message_id]
    assert [event for event, _ in outbox.unended()] == [second]


def test_a_backlog_does_not_delay_a_new_alarm(tmp_path):
    outbox = Outbox(tmp_path / "o")
    newest = alarm()
    for event in [
        alarm(),
        newest,
        *(alarm(kind=Event.KIND_WARNING, alarmed=False) for _ in range(50)),
    ]:
        outbox.put(event)
    assert sent(outbox)[0].message_id == newest.message_id


@pytest.mark.parametrize("has_receipt", [True, False])
def test_a_backlog_does_not_hold_the_end_of_an_alarm_that_the_server_times(tmp_path, has_receipt):
    outbox, timed = Outbox(tmp_path / "o"), alarm()
    end = alarm(event_id=timed.event_id, kind=Event.KIND_END)
    outbox.put(timed)
    sent(outbox)
    for event in [end, *(alarm() for _ in range(50))]:
        outbox.put(event)
    if has_receipt:
        outbox.confirm(timed.message_id)
    assert end.message_id in [message.message_id for message in sent(outbox)]


def test_an_events_age_ignores_a_clock_that_jumps(tmp_path, monkeypatch):
    outbox = Outbox(tmp_path / "o")
    outbox.put(alarm())
    later = clock.uptime() + 100
    monkeypatch.setattr(clock, "uptime", lambda: later)
    monkeypatch.setattr(time, "time", lambda: 4e9)
    assert 100 <= sent(outbox)[0].age_seconds < 200


def test_a_full_disk_stops_no_alarm_and_is_reported_until_there_is_room(tmp_path):
    outbox = Outbox(tmp_path / "o")
    outbox._database.execute("PRAGMA max_page_count = 3")
    outbox.put(alarm(source="x" * 20_000))
    assert "full" in in_words(outbox.problem) and len(sent(outbox)) == 1
    outbox._database.execute("PRAGMA max_page_count = 1000")
    outbox.close()
    assert not outbox.problem and len(Outbox(tmp_path / "o")) == 1


def test_a_damaged_outbox_is_set_aside_and_a_later_one_is_left_alone(tmp_path):
    (tmp_path / "o").write_bytes(b"rubbish" * 1000)
    outbox = Outbox(tmp_path / "o")
    outbox.put(alarm())
    outbox.close()
    assert len(Outbox(tmp_path / "o")) == 1 and len(list(tmp_path.glob("*.damaged-*"))) == 1
    sqlite3.connect(tmp_path / "o").execute("PRAGMA user_version = 2")
    with pytest.raises(OnsetwatchError, match="later Onsetwatch"):
        Outbox(tmp_path / "o")


def fill(ring, samples, first=0):
    for start in range(0, samples.shape[1], 10 * RATE):
        ring.append(STREAM, first + start, samples[:, start : start + 10 * RATE])
        ring.write_out()


def test_the_ring_is_bounded_and_outlives_a_power_loss(tmp_path):
    config, samples = StorageConfig(ring_hours=0.25), np.tile(patient(), 10)
    fill(Ring(tmp_path, config), samples)
    files = sorted(tmp_path.iterdir())
    assert 13 <= len(files) <= 15 and open_recording(files[0]).duration == 60
    files[-1].write_bytes(b"")
    ring = Ring(tmp_path, config)
    stream, first, stop = ring.extent("s")
    np.testing.assert_allclose(
        unpack(b"".join(ring.read(stream, first, stop)), 4), samples[:, first:stop], atol=0.501
    )


def test_the_last_minutes_are_exact_and_a_torn_file_costs_only_its_own(tmp_path):
    ring, samples = Ring(tmp_path, StorageConfig()), np.tile(patient(), 10)
    fill(ring, samples)
    torn = sorted(tmp_path.iterdir())[1]
    torn.write_bytes(torn.read_bytes()[:-100])
    held = unpack(b"".join(ring.read(*ring.extent("s"))), 4)
    assert np.array_equal(held[:, -900 * RATE :], samples[:, -900 * RATE :].astype("f4"))
    assert np.flatnonzero(np.isnan(held[0])).tolist() == list(range(60 * RATE, 120 * RATE))


def test_the_ring_keeps_recent_eeg_in_memory_while_the_disk_is_full(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    ring = Ring(tmp_path, StorageConfig())
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        fill(ring, np.tile(patient(), 30))
    _, first, stop = ring.extent("s")
    assert "No space" in in_words(ring.problem) and 600 < (stop - first) / RATE < 2400
    ring.write_out()
    assert not ring.problem


def drain(clips, pieces):
    done = 0
    while clips.step() or len(pieces) > done:
        assert len(pieces) == done + 1, "only one piece may be under way"
        clips.step()
        clips.confirm(pieces[done].message_id)
        done += 1


def test_a_clip_goes_up_in_small_pieces_with_its_gap_and_after_a_restart(tmp_path):
    ring, samples, pieces = Ring(tmp_path / "ring", StorageConfig()), patient(), []
    fill(ring, samples[:, : 50 * RATE])
    fill(ring, samples[:, 55 * RATE :], 55 * RATE)
    offline = Clips(tmp_path / "clips", ring, 10, lambda _: False)
    offline.order(Cut(Clip.REASON_BACKGROUND, "s", 0, 5))
    offline.order(Cut(Clip.REASON_EVENT, "s", 40, 120, "e", 65, 30))
    offline.step()
    clips = Clips(tmp_path / "clips", ring, 10, lambda piece: pieces.append(piece) or True)
    drain(clips, pieces)
    own = [piece for piece in pieces if piece.clip.event_id == "e"]
    assert own[0] is pieces[0] and own[0].clip.event_offset_seconds == 25
    assert max(len(piece.samples) for piece in pieces) <= PIECE_BYTES
    samples[:, 50 * RATE : 55 * RATE] = np.nan
    np.testing.assert_allclose(
        unpack(b"".join(p.samples for p in own), 4), samples[:, 40 * RATE : 120 * RATE], rtol=1e-6
    )
    assert not list((tmp_path / "clips").iterdir())


def test_a_request_finds_its_moment_though_the_clock_has_jumped(tmp_path, monkeypatch):
    ring, pieces = Ring(tmp_path / "ring", StorageConfig()), []
    for second in range(300):
        monkeypatch.setattr(clock, "uptime", lambda second=second: second + 1.0)
        monkeypatch.setattr(time, "time", lambda second=second: second + 1e9 * (second > 200))
        ring.append(STREAM, second * RATE, np.zeros((4, RATE)))
    clips = Clips(tmp_path / "clips", ring, 10, lambda piece: pieces.append(piece) or True)
    clips.request(ClipRequest(request_id="r", seconds_ago=150, before_seconds=10, after_seconds=10))
    clips.request(ClipRequest(request_id="old", seconds_ago=5000))
    clips.step()
    assert pieces[0].clip.unavailable
    assert pieces[1].clip.start_seconds + pieces[1].clip.event_offset_seconds == pytest.approx(
        150, abs=1
    )


def test_when_clips_fill_their_room_an_alarms_is_the_last_to_go(tmp_path):
    ring = Ring(tmp_path / "ring", StorageConfig())
    fill(ring, patient())
    clips = Clips(tmp_path / "clips", ring, 2.5 * 30 * RATE * 16 / 1e6, lambda _: False)
    for name, alarmed in [("alarm", True), ("w1", False), ("w2", False), ("w3", False)]:
        clips.order(Cut(Clip.REASON_EVENT, "s", 0, 30, name, 5, 10, alarmed))
        clips.step()
    assert {path.stem.split("-")[2] for path in tmp_path.glob("clips/*")} == {"alarm", "w3"}


def test_an_alarm_whose_end_waits_too_is_never_sent_without_it(tmp_path):
    outbox, sent = Outbox(tmp_path / "o"), []
    first, end = alarm(event_id="e"), alarm(event_id="e", kind=Event.KIND_END)
    outbox.put(first)
    outbox.put(end)
    for _ in range(2):
        outbox.send_due(lambda message: sent.append(message.kind) or True, again=True)
        outbox.confirm(end.message_id)
    assert sent == [Event.KIND_END, Event.KIND_ALARM]


def test_only_a_seizures_clip_waits_for_the_card_and_an_emptied_one_holds_up_nothing(
    tmp_path, monkeypatch
):
    ring, synced, sent = Ring(tmp_path / "ring", StorageConfig()), [], []
    fill(ring, patient())
    monkeypatch.setattr("os.fsync", synced.append)
    offline = Clips(tmp_path / "clips", ring, 10, lambda _: False)
    summaries = Spool(tmp_path / "summaries", topics.SUMMARY, lambda _: False)
    for start in (0, 5):
        offline.order(Cut(Clip.REASON_BACKGROUND, "s", start, start + 5))
        summaries.put(clock.Stamp.now(), simulated_summary())
    offline.step()
    summaries.step()
    assert not synced
    for folder in ("clips", "summaries"):  # as a power cut may leave them
        min((tmp_path / folder).iterdir()).write_bytes(b"")
    drain(Clips(tmp_path / "clips", ring, 10, lambda piece: sent.append(piece) or True), sent)
    assert {piece.clip.start_seconds for piece in sent} == {5}
    summaries = Spool(tmp_path / "summaries", topics.SUMMARY, sent.append)
    summaries.step()
    summaries.step()
    assert len(summaries) == 1 and sent[-1].watches
    offline.order(Cut(Clip.REASON_EVENT, "s", 40, 120, "e", 65, 30))
    offline.step()
    assert synced
