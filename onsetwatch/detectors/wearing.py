"""Tells a headset that is not worn from the flat EEG that follows a convulsion.

Both can look like the amplifier's own noise, so only what came before tells them apart. In doubt it
is flat EEG: that is the most dangerous moment of the night.

When every channel has been only noise for 10 s, the agent decides between them by what came before.

- Flat EEG: an alarm was raised in the last 10 minutes of EEG, or a warning of 20 s in the last 2.
  The agent tells caregivers to check the breathing. It keeps its baseline, and keeps the alarm's
  event open for up to 10 minutes, so the buzzer and the five-minute clock run on.
- Not worn: otherwise. The agent reports it, learns nothing from the noise, and starts afresh when
  EEG returns after a minute or more.

That rule can be wrong either way:

- A headset that is taken off soon after an alarm counts as flat EEG. It may alarm when it is put
  back differently.
- Flat EEG counts as not worn if the convulsion raised not even a warning. So it does if the agent
  restarts, and the last 10 minutes of its ring do not hold the seizure. Not worn is a technical
  alarm too.
- Suppressed EEG that is still above the noise is reported as neither.
- Larger noise, as from electrodes that move in the air, passes for EEG or for bad signal.
"""

import enum
import math

from onsetwatch.detectors.rule import Change

_NOISE_SECONDS = 10  # before either is reported
_RETURN_SECONDS = 10  # of EEG before it is over; a twitch or a tug on a lead is less
_TAKEN_OFF_SECONDS = 60  # after less, a seizure is likelier than another placing of the electrodes
_SETTLING_SECONDS = 30  # while it is being put on, noise and EEG take turns
# A convulsion that raised no alarm will have raised a long warning.
_CONVULSION_SECONDS = 20
_AFTER_WARNING_SECONDS = 120
_AFTER_ALARM_SECONDS = 600
_LONGEST_FLAT_SECONDS = 1800  # a baseline from before that is of no more use


class Wearing(enum.Enum):
    WORN = "worn"
    NOT_WORN = "not worn"
    FLAT_EEG = "flat EEG"


class WearingWatch:
    def __init__(self) -> None:
        self._noise_seconds = 0.0
        self._eeg_seconds = 0.0
        self._started_at = self._worn_from = 0.0
        # In seconds of EEG, so that neither noise nor a twitch within it lets the suspicion lapse.
        self._suspect_until = -math.inf

    @property
    def state(self) -> Wearing:
        if self._eeg_seconds >= self._worn_from:
            return Wearing.WORN
        return Wearing.FLAT_EEG if self._may_follow_a_seizure() else Wearing.NOT_WORN

    def note_noise(self, seconds: float) -> None:
        self._noise_seconds += seconds
        if self._noise_seconds >= _NOISE_SECONDS:
            self._worn_from = self._eeg_seconds + _RETURN_SECONDS

    def note_eeg(self, seconds: float) -> bool:
        """Whether the headset has just been put on, so that what was learnt before is void."""
        if self._may_follow_a_seizure():
            put_on = self._noise_seconds > _LONGEST_FLAT_SECONDS
        elif self._eeg_seconds - self._started_at < _SETTLING_SECONDS:
            put_on = self._noise_seconds > 0
        else:
            put_on = self._noise_seconds >= _TAKEN_OFF_SECONDS
        if put_on:
            self._started_at = self._eeg_seconds
        self._noise_seconds = 0
        self._eeg_seconds += seconds
        return put_on

    def _may_follow_a_seizure(self) -> bool:
        return self._eeg_seconds <= self._suspect_until

    def note_event(self, event: Change, now: float) -> None:
        """Take an event as it stands, ended or not. `now` is on the event's clock."""
        if event.alarm_seconds is not None:
            lasting = _AFTER_ALARM_SECONDS
        elif event.last_active_seconds - event.start_seconds >= _CONVULSION_SECONDS:
            lasting = _AFTER_WARNING_SECONDS
        else:
            return
        eeg_since = max(0, now - event.last_active_seconds - self._noise_seconds)
        self._suspect_until = max(self._suspect_until, self._eeg_seconds - eeg_since + lasting)
