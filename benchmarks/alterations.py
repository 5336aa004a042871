"""Real recordings, changed in one way each. Every function takes and gives a labelled recording."""

from dataclasses import replace

import numpy as np
from scipy import signal

from onsetwatch.interval import Interval
from onsetwatch.recordings import ArrayRecording
from onsetwatch.signal.filters import Filter, Resampler, butterworth
from onsetwatch.signal.montage import build_montage
from onsetwatch.signal.simulation import Simulator

HOST_LEAD_IN_SECONDS = 180


def _changed(labelled, samples, labels=None, rate=None, seizures=None):
    old = labelled.recording
    recording = ArrayRecording(samples, labels or old.labels, rate or old.sampling_frequency)
    return replace(labelled, recording=recording, seizures=seizures or labelled.seizures)


def _mirrored(samples, count):
    """Played forth and back until it is `count` samples long."""
    return np.pad(samples, ((0, 0), (0, max(0, count - samples.shape[1]))), "reflect")[:, :count]


def _parts(labelled):
    """The rate, the samples before the seizure, and those of the seizure."""
    recording, (seizure,) = labelled.recording, labelled.seizures
    before, during = recording.read(0, seizure.start), recording.read(seizure.start, seizure.end)
    return recording.sampling_frequency, before, during


def _size(samples, rate):
    """Each channel's typical RMS from 1 to 30 Hz, which artefacts do not sway."""
    band = signal.butter(4, [1, 30], "bandpass", fs=rate, output="sos")
    filtered, width = signal.sosfiltfilt(band, samples), round(2 * rate)
    windows = filtered[:, : filtered.shape[1] // width * width].reshape(len(samples), -1, width)
    return np.median(windows.std(axis=2), axis=1, keepdims=True)


def gain(labelled, factor):
    return _changed(labelled, labelled.recording.read() * factor)


def resampled(labelled, rate):
    recording = labelled.recording
    samples = Resampler(recording.sampling_frequency, rate).process(recording.read())
    return _changed(labelled, samples, rate=rate)


def low_passed(labelled, hz):
    samples = labelled.recording.read()
    sections = butterworth(4, hz, labelled.recording.sampling_frequency)
    return _changed(labelled, Filter(sections, len(samples)).process(samples - samples[:, :1]))


def channels(labelled, wanted):
    """Those named, or the first so many, in bipolar form."""
    labels = labelled.recording.labels
    if isinstance(wanted, int):
        wanted = build_montage(labels, prefer_bipolar=True).channels[:wanted]
    montage = build_montage(labels, wanted)
    samples = montage.weights @ labelled.recording.read()[list(montage.sources)]
    return _changed(labelled, samples, montage.channels)


def clipped(labelled, percentile):
    limit = np.percentile(np.abs(_parts(labelled)[2]), percentile)
    return _changed(labelled, labelled.recording.read().clip(-limit, limit))


def under_muscle(labelled, amplitude_uv):
    samples, (seizure,) = labelled.recording.read(), labelled.seizures
    simulator = Simulator(0, labelled.recording.sampling_frequency)
    simulator.add(samples, simulator.muscle(seizure.duration, amplitude_uv)[:2], seizure.start)
    return _changed(labelled, samples)


def onset_at(labelled, seconds):
    """Sooner by cutting the lead-in, later by mirroring it."""
    rate, before, during = _parts(labelled)
    lead_in = _mirrored(before[:, ::-1], round(seconds * rate))[:, ::-1]
    seizure = Interval(0, labelled.seizures[0].duration).shifted(seconds)
    return _changed(labelled, np.hstack([lead_in, during]), seizures=(seizure,))


def again_after(labelled, seconds):
    """Five minutes of lead-in, the seizure's first 20 s, a break, and 90 s of the seizure."""
    rate, before, during = _parts(onset_at(labelled, 300))
    between = before[:, : round(seconds * rate)]
    first, second = (_mirrored(during, round(length * rate)) for length in (20, 90))
    seizures = Interval(300, 320), Interval(320, 410).shifted(seconds)
    return _changed(labelled, np.hstack([before, first, between, second]), seizures=seizures)


def lasting(labelled, seconds, skip_seconds=0, after_seconds=180):
    """The seizure cut or mirrored to that length, and then its own lead-in again."""
    rate, before, during = _parts(labelled)
    skipped = min(round(skip_seconds * rate), during.shape[1] // 2)
    during = _mirrored(during[:, skipped:], round(seconds * rate))
    after = _mirrored(before[:, : -round(10 * rate)], round(after_seconds * rate))
    seizure = Interval(0, seconds).shifted(labelled.seizures[0].start)
    return _changed(labelled, np.hstack([before, during, after]), seizures=(seizure,))


def added_onto(labelled, hosts, seed, rows=slice(None)):
    """The seizure on top of another person's one-channel EEG, a different stretch for each channel.

    It is scaled by the factor that would make its own lead-in as large as that EEG.
    """
    rate, before, during = _parts(labelled)
    before, during = before[rows], during[rows, : round(120 * rate)]
    random, seconds = np.random.default_rng(seed), during.shape[1] / rate
    needed = HOST_LEAD_IN_SECONDS + seconds + 2
    fitting = [one.recording for one in hosts if one.recording.duration > needed]
    lengths = np.array([recording.duration for recording in fitting])
    host = fitting[random.choice(len(fitting), p=lengths / lengths.sum())]
    starts = random.uniform(0, host.duration - needed, len(during)).round()
    stretches = [
        Resampler(host.sampling_frequency, rate).process(host.read(start, start + needed))
        for start in starts
    ]
    onset = round(HOST_LEAD_IN_SECONDS * rate)
    samples = np.vstack([stretch[:, : onset + during.shape[1]] for stretch in stretches])
    samples[:, onset:] += during * _size(samples[:, :onset], rate) / _size(before, rate)
    seizure = Interval(0, seconds).shifted(HOST_LEAD_IN_SECONDS)
    return _changed(labelled, samples, labelled.recording.labels[rows], seizures=(seizure,))


def after_noise(labelled, amplitude_uv):
    """Five minutes of white noise, and then the recording, with its onset two minutes in."""
    worn = onset_at(labelled, 120)
    samples, rate = worn.recording.read(), worn.recording.sampling_frequency
    noise = np.random.default_rng(0).normal(0, amplitude_uv, (len(samples), round(300 * rate)))
    return _changed(worn, np.hstack([noise, samples]), seizures=(worn.seizures[0].shifted(300),))


def restarted(labelled):
    """As an agent sees it that is down for 10 s until the onset, and warms up from its ring."""
    samples, rate = labelled.recording.read(), labelled.recording.sampling_frequency
    onset = round(labelled.seizures[0].start * rate)
    samples[:, onset - round(10 * rate) : onset] = np.nan
    return _changed(labelled, samples)


def louder_for_good(labelled, factor):
    """Twelve minutes of the lead-in, mirrored, which after two become `factor` times as large."""
    rate, before, _ = _parts(labelled)
    samples = _mirrored(before[:, : -round(10 * rate)], round(720 * rate))
    samples[:, round(120 * rate) :] *= factor
    return replace(_changed(labelled, samples), seizures=())


def joined(quiet, clip):
    """A clip after the background from before it. That makes a step, so it gives no delay."""
    before, after = quiet.recording.read(), clip.recording.read()
    samples = np.hstack([before, after - after[:, :1] + before[:, -1:]])
    seizures = tuple(seizure.shifted(quiet.recording.duration) for seizure in clip.seizures)
    return _changed(clip, samples, seizures=seizures)
