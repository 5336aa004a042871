"""Rates and gaps, from stamps as devices, phones and computers give them."""

import numpy as np
import pytest

from onsetwatch import open_recording
from onsetwatch.recordings.timing import timeline
from onsetwatch.recordings.timing.timeline import Expected, Timeline


def follow(stamps, counts=None, batch=5000, **expected):
    """The rate, each row's place, and the notes."""
    line = Timeline(Expected(**expected))
    counts = np.full(len(stamps), np.nan) if counts is None else counts.astype(float)
    for start in range(0, len(stamps), batch):
        line.add(stamps[start : start + batch], counts[start : start + batch])
    gaps = line.finish()
    return line.rate, np.array([gaps.index_of(row) for row in range(len(stamps))]), line.notes


def surviving(count, share, packet=12, seed=0):
    kept = np.random.default_rng(seed).random(count // packet) >= share
    kept[:2] = kept[-2:] = True
    return np.flatnonzero(np.repeat(kept, packet))


@pytest.mark.parametrize("share", [0, 0.002, 0.023, 0.2, 0.35])
@pytest.mark.parametrize(
    ("rate", "packet", "decimals"),
    [(256, 12, 3), (256, 1, 3), (250, 1, 3), (200, 2, 6), (128, 4, 3), (500, 10, 3), (512, 16, 6)],
)
def test_lost_packets_are_gaps_in_their_places(rate, packet, decimals, share, monkeypatch):
    monkeypatch.setattr(timeline, "_LEARNING_ROWS", 4000)
    samples = surviving(40 * rate, share, packet)
    found, places, _ = follow((1.7e9 + samples / rate).round(decimals))
    assert found == rate
    np.testing.assert_array_equal(places, samples)


@pytest.mark.parametrize("share", [0, 0.02, 0.2])
def test_a_packet_with_one_stamp(share):
    samples = surviving(256 * 30, share)
    rate, places, _ = follow((samples // 12 * 12 / 256).round(3))
    assert rate == 256
    np.testing.assert_array_equal(places, samples)


def arrivals(samples, rate, packet, delay=0.015, seed=1):
    delays = np.random.default_rng(seed).exponential(delay, samples.max() // packet + 1)
    return np.maximum.accumulate(
        samples // packet * packet / rate + delays[samples // packet]
    ).round(3)


@pytest.mark.parametrize("packet", [1, 4, 12, 120])
@pytest.mark.parametrize("seed", range(3))
def test_times_of_arrival_stall_and_lose_nothing(packet, seed):
    samples = np.arange(250 * 120)
    stamps = arrivals(samples, 250, packet, seed=seed)
    stamps[9000:9750] = stamps[9750]
    rate, places, notes = follow(stamps)
    assert (rate, notes) == (250, [])
    np.testing.assert_array_equal(places, samples)


@pytest.mark.parametrize("share", [0.01, 0.15])
def test_times_of_arrival_from_a_known_headset_keep_the_time(share):
    samples = surviving(256 * 300, share)
    rate, places, _ = follow(arrivals(samples, 256, 12, 0.008), usual_rates=(256, 220))
    assert rate == 256
    assert np.abs(places - samples).max() < 0.005 * samples[-1]


@pytest.mark.parametrize(
    ("modulus", "step"), [(256, 1), (256, 2), (129, 1), (32, 1), (1024, 1), (2**31, 1)]
)
def test_a_counter_shows_what_stamps_of_arrival_cannot(modulus, step):
    samples = surviving(250 * 60, 0.02, packet=1)
    counts = samples * step % modulus
    counts[np.flatnonzero(samples[2:] - samples[:-2] == 2)[3000] + 1] = 7  # a corrupt byte
    for stamps in (arrivals(samples, 250, 120), np.full(len(samples), np.nan)):
        np.testing.assert_array_equal(follow(stamps, counts, rate=250)[1], samples)


@pytest.mark.parametrize(
    "counts", [np.arange(70000) % 65536, np.r_[0:2000, 0:3000], np.r_[0:3000, 0:2000]], ids=range(3)
)
def test_a_counter_that_wraps_or_starts_again_loses_nothing(counts):
    assert follow(np.full(len(counts), np.nan), counts, rate=250)[2] == []


def test_long_bursts_whose_rows_are_stamped_as_they_are_unpacked():
    samples = np.arange(5040)
    rate, places, _ = follow(1.7e9 + samples // 120 * 0.48 + samples % 120 * 1e-5, samples % 256)
    assert rate == 250
    np.testing.assert_array_equal(places, samples)


@pytest.mark.parametrize("rate", [600, 750, 800, 900, 1000, 1024, 2000])
def test_a_rate_near_the_stamps_resolution(rate):
    found, _, notes = follow((np.arange(20 * rate) / rate).round(3))
    assert (found, notes) == (pytest.approx(rate, abs=0.1), [])


def test_a_gap_longer_than_the_counter_can_count():
    samples = np.r_[0:5000, 8000:15000]
    _, places, _ = follow(arrivals(samples, 250, 10, 0.005), samples % 256, rate=250)
    assert np.abs(places - samples).max() <= 5


@pytest.mark.parametrize("resolution", [0.01, 0.1, 1])
def test_coarse_stamps_make_no_gap(resolution):
    samples = np.arange(256 * 60 + 40)
    rate, places, _ = follow((samples / 256 + 0.6) // resolution * resolution)
    assert rate == 256
    np.testing.assert_array_equal(places, samples)


def test_what_cannot_be_put_right_is_said():
    stamps = np.arange(25600) / 256
    assert "goes back" in follow(np.r_[stamps, stamps])[2][0]
    assert "span 100 s and its samples 102 s" in follow(stamps, rate=250)[2][0]
    rate, _, notes = follow(stamps * 256 / 243, usual_rates=(256,))
    assert rate == 243 and "smoothed" in notes[0]


def test_a_real_muses_stamps_with_packets_taken_out(corpus, tmp_path):
    whole = corpus / "formats/csv/muse-first-20s.csv"
    heading, *rows = whole.read_text().splitlines(keepends=True)
    lost = np.isin(np.arange(len(rows)) // 12, [30, 31, 100, 200, 201, 202, 290])
    (tmp_path / "a.csv").write_text(heading + "".join(np.array(rows)[~lost]))
    recording = open_recording(tmp_path / "a.csv")
    assert recording.sampling_frequency == 256 and "4 gaps" in recording.notes[0]
    assert recording.duration == pytest.approx(20, abs=0.03)
