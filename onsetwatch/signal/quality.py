"""Grades each channel's signal, tick by tick, and decides which channels are left out.

Bad channels are left out so that they cannot cause a false alarm. A convulsion shakes every
electrode. So loose contact and movement never switch off the last good channel; only a swing past
10 mV does, for 6 s. A seizure that is large enough to clip does not count as railed, because it
leaves the rail with every wave.

A Muse's ear electrodes often hum for hours, so hum alone raises "Bad signal" only when every
channel has it. Its forehead electrodes are often faint. A white channel under 2.7 µV is left out
until it grows, but is no fault while another gives EEG.
"""

import numpy as np

from onsetwatch import kernels
from onsetwatch.blocks import TICKS_PER_SECOND, Flags, Floats, Ints, any_row, by_tick, to_ticks
from onsetwatch.signal.filters import Filter, butterworth, notch
from onsetwatch.signal.lost_contact import ContactMeter
from onsetwatch.signal.streaming import RunLength, RunningMedian, Slopes, Windows
from onsetwatch.text.translatable import N_
from onsetwatch.v1 import device_pb2 as pb
from onsetwatch.v1.profile_pb2 import Conditioning

CAUSES: dict[int, str] = {
    pb.QUALITY_MISSING: N_("samples are missing"),
    pb.QUALITY_FLAT: N_("flat"),
    pb.QUALITY_RAILED: N_("railed"),
    pb.QUALITY_NO_CONTACT: N_("no contact with the skin"),
    pb.QUALITY_NOISE_ONLY: N_("only noise"),
    pb.QUALITY_LOOSE_CONTACT: N_("loose contact"),
    pb.QUALITY_MAINS: N_("mains interference"),
    pb.QUALITY_MOVEMENT: N_("movement"),
}
_DEAD = (pb.QUALITY_MISSING, pb.QUALITY_FLAT, pb.QUALITY_RAILED, pb.QUALITY_NO_CONTACT)

# A clipped seizure leaves the rail with every wave, so a whole second must be flat.
_FLAT_UV = 0.5
_RAIL_FROM_USUAL_UV = 400
_RAIL_UV = 150_000  # an ADS1299 at its usual gain ends at 187,500
_RAIL_RECOVERY_TICKS = to_ticks(2)
# No scalp signal is this large, and the high-pass rings for seconds after it.
_OVERLOAD_UV = 10_000
_OVERLOAD_RECOVERY_TICKS = to_ticks(6)
# Of the quarter-second means, which a rhythm or muscle hardly moves however large it is.
_SWING_UV = 1000
_SWING_RECOVERY_TICKS = to_ticks(2)
_MAINS_RMS_UV = 150
_MAINS_SHARE = 0.8
_OPEN_INPUT_RMS_UV = 1000  # of mains, on an amplifier with room for it
# From 1 to 30 Hz. Real EEG can be as faint as an amplifier's noise, but it is not as white.
_SILENT_RMS_UV = 1.2
_NOISE_RMS_UV = 1.8
_FAINT_RMS_UV = 2.7  # a Muse's forehead electrodes lie beside the reference, and are often under it
_WHITE_HZ = 16  # the mean frequency; that of white noise is 18.6 Hz
_NOISE_TICKS = to_ticks(5)


def is_dead(grades: Ints) -> Flags:
    """Whether there is no EEG in it at all."""
    return np.isin(grades, _DEAD)


def is_noise_only(grades: Ints) -> Flags:
    """For each tick of (channels, ticks), whether some channel has noise and none has more."""
    noise = grades == pb.QUALITY_NOISE_ONLY
    if not noise.any():
        return noise[0]
    return any_row(noise) & (noise | is_dead(grades)).all(axis=0)


class _NoiseMeter:
    def __init__(self, rows: int, rate: int) -> None:
        band = butterworth(4, 1, rate, high_pass=True) + butterworth(4, 30, rate)
        self._filter = Filter(band + notch(50, rate) + notch(60, rate), rows)
        self._slopes = Slopes(rows)
        self._powers = Windows(_NOISE_TICKS)
        self._counts = Windows(_NOISE_TICKS)  # fewer at the start
        self._white = (2 * np.pi * _WHITE_HZ / rate) ** 2

    def process(self, samples: Floats, ticks: int) -> tuple[Flags, Flags]:
        """Where a channel is surely noise, and where it is so faint that it may be."""
        signal = self._filter.process(samples)
        values = by_tick(signal, ticks)
        squares = np.array([np.vecdot(values, values), self._slopes.sums(signal, ticks)[1]])
        counts = self._counts.slide(np.full(ticks, float(values.shape[2]))).sum(axis=0)
        power, slope_power = self._powers.slide(squares).sum(axis=0) / counts
        white = slope_power > self._white * power
        noise = power < np.where(white, _NOISE_RMS_UV**2, _SILENT_RMS_UV**2)
        return noise, noise | (white & (power < _FAINT_RMS_UV**2))


class QualityMeter:
    def __init__(self, rows: int, settings: Conditioning) -> None:
        sampling_frequency = settings.sampling_frequency
        self._noise = _NoiseMeter(rows, sampling_frequency)
        self._contact = ContactMeter(rows, sampling_frequency)
        self._leave_out_noise = settings.leave_out_noise
        self._leave_out_lost_contact = settings.leave_out_lost_contact
        count = sampling_frequency // TICKS_PER_SECOND
        phases = 2 * np.pi * np.outer(np.arange(count) / sampling_frequency, [50, 60])
        tones = np.hstack([np.cos(phases), np.sin(phases)])
        self._probes = np.column_stack([np.ones(count), tones - tones.mean(axis=0)]) / count
        self._missing = Windows(TICKS_PER_SECOND)
        self._ranges = Windows(TICKS_PER_SECOND, 1)
        self._means = Windows(2 * TICKS_PER_SECOND, np.nan)
        self._usual = RunningMedian(to_ticks(60))
        self._mains = Windows(2 * TICKS_PER_SECOND)
        self._recovery = np.array(
            [_RAIL_RECOVERY_TICKS, _OVERLOAD_RECOVERY_TICKS, _SWING_RECOVERY_TICKS]
        )
        self._since = RunLength(_OVERLOAD_RECOVERY_TICKS + 1)
        self._flat, self._flat_off_rail = RunLength(), RunLength()

    def process(
        self, samples: Floats, recorded: Floats, offsets: Floats
    ) -> tuple[Ints, Flags, Flags]:
        """Each tick's `Quality`, where it is unusable, and where it is only doubtful.

        `samples` are unfiltered, less `offsets`. `recorded` are the same before resampling, with
        NaN for what is missing.
        """
        count = samples.shape[1] // len(self._probes)
        ticks = by_tick(samples, count)
        highest, lowest, *_ = kernels.extremes(ticks)
        *as_recorded, missing = kernels.extremes(by_tick(recorded, count))
        probed = ticks @ self._probes
        means, ranges = probed[..., 0], highest - lowest
        absent = self._missing.slide(missing).mean(axis=0) > ticks.shape[2] / 2
        flat = (self._ranges.slide(ranges).max(axis=0) < _FLAT_UV) & ~absent
        usual = self._usual.process(np.where(ranges < _FLAT_UV, np.nan, means))
        at_rail = (np.abs(means - usual) > _RAIL_FROM_USUAL_UV) | (
            np.abs(means + offsets) > _RAIL_UV
        )
        # A rail stays a rail after the usual level has been forgotten.
        railed = flat & (self._flat_off_rail.count(flat & ~at_rail) < self._flat.count(flat))
        window = self._means.slide(means)
        swing = np.fmax.reduce(window) - np.fmin.reduce(window)
        causes = np.array([railed, ranges > _OVERLOAD_UV, swing > _SWING_UV])
        railed, overloaded, swinging = self._since.count(~causes) <= self._recovery[:, None, None]
        swinging |= overloaded
        together = swinging.sum(axis=0) > max(1, len(swinging) / 2)
        hum = 2 * np.maximum(*(probed[..., k] ** 2 + probed[..., k + 2] ** 2 for k in (1, 2)))
        power = np.vecdot(ticks, ticks) / ticks.shape[2] - means**2
        humming = (hum > _MAINS_RMS_UV**2) & (hum > _MAINS_SHARE * power)
        mains = self._mains.slide(humming).mean(axis=0) > 0.5
        noise, faint = self._noise.process(samples, count)
        lost = self._contact.process(samples, *as_recorded)
        lost |= mains & (hum > _OPEN_INPUT_RMS_UV**2)
        noise |= faint & (faint | absent | lost | flat | railed).all(axis=0)
        grades = np.select(
            [absent, lost, railed, flat, noise, swinging & together, swinging, mains],
            [
                pb.QUALITY_MISSING,
                pb.QUALITY_NO_CONTACT,
                pb.QUALITY_RAILED,
                pb.QUALITY_FLAT,
                pb.QUALITY_NOISE_ONLY,
                pb.QUALITY_MOVEMENT,
                pb.QUALITY_LOOSE_CONTACT,
                pb.QUALITY_MAINS,
            ],
            pb.QUALITY_GOOD,
        )
        unusable = absent | railed | flat | overloaded | (faint & self._leave_out_noise)
        if self._leave_out_lost_contact:
            return grades, unusable | lost, swinging
        return grades, unusable, swinging | mains


def usable(unusable: Flags, doubtful: Flags) -> Flags:
    """A doubtful channel is left out only while a good one remains.

    A convulsion shakes every electrode, and must not blind the monitor.
    """
    good = ~unusable & ~doubtful
    return np.where(any_row(good), good, ~unusable)
