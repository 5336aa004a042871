"""Follows a seizure from the confirmer's scores: when it begins, and for how long it goes on.

A model misses what it has not seen. So three rules raise an alarm whatever the score says. Nothing
in them is learnt, and a third of the good channels, or three, must agree.

- Large rhythm: 2.5 times its usual size, repeats itself, and has a changed spectrum, for 12 s. It
  keeps the seizure open while it lasts.
- Large change: 3 times its usual size, with a changed spectrum, for 25 s. It keeps the seizure open
  for 6 minutes.
- Tenfold rise: 10 times its usual size, for 20 s. It keeps the seizure open for 6 minutes.

Tooth brushing can be a large rhythm too. So that net gives way where tuning has lowered the score
by more than 4, which takes two loud false alarms of the same look. Tuning cannot quieten the other
two.

It takes far less to keep a seizure open than to begin one: a score above -0.5, without what tuning
has added. Its end was not seen if the channels that last showed it had no signal for 10 of the last
25 s, or if a net let go or the baseline learnt again while the EEG was still abnormal.
"""

import math
from collections.abc import Sequence

from onsetwatch.detectors.confirmer.averaging import LOWEST_SCORE, averages_of
from onsetwatch.detectors.confirmer.measures import to_steps
from onsetwatch.detectors.protocol import check_range
from onsetwatch.v1.confirmer_pb2 import Confirmer, SafetyNet


class _Net:
    def __init__(self, settings: SafetyNet) -> None:
        self._hold = to_steps(check_range("hold_seconds", settings.hold_seconds, 0, 600))
        seconds = check_range("keeps_open_seconds", settings.keeps_open_seconds, 0, 86400)
        self.keeps_open_steps = to_steps(seconds) or math.inf
        self._run = 0

    def step(self, is_met: bool) -> None:
        self._run = self._run + 1 if is_met else 0

    @property
    def catches(self) -> bool:
        """Only once for each spell, or what it has given up on would alarm again at once."""
        return self._run == self._hold + 1

    @property
    def holds(self) -> bool:
        return self._run > self._hold


class SeizureTracker:
    """A seizure takes much evidence to begin, and little to go on."""

    def __init__(self, settings: Confirmer) -> None:
        self._begins_above = check_range("threshold", settings.threshold, -1e6, 1e6)
        self._goes_on_above = check_range(
            "goes_on_above", settings.goes_on_above, LOWEST_SCORE, 1e6
        )
        self._averages = averages_of(settings)
        self._release = to_steps(check_range("release_seconds", settings.release_seconds, 1, 600))
        check_range("the number of safety nets", len(settings.safety_nets), 0, 8)
        self._nets = [_Net(net) for net in settings.safety_nets]
        self._levels = [0.0] * len(self._averages)
        self._since_evidence = 0
        self.age_steps = 0
        """How long the seizure has been followed; 0 while there is none."""

    @property
    def average(self) -> float:
        """The highest of them, which is what the threshold is compared with."""
        return LOWEST_SCORE + max(self._levels)

    @property
    def is_still_abnormal(self) -> bool:
        """Whether a safety net sees something, even if it no longer keeps a seizure open for it."""
        return any(net.holds for net in self._nets)

    def step(self, score: float, untuned_score: float, nets_met: Sequence[bool]) -> bool:
        """Take the next common scores. Gives whether there is evidence of a seizure."""
        self._levels = [
            average.after(level, score)
            for average, level in zip(self._averages, self._levels, strict=True)
        ]
        for net, is_met in zip(self._nets, nets_met, strict=True):
            net.step(is_met)
        begins = not self.age_steps and (
            self.average > self._begins_above or any(net.catches for net in self._nets)
        )
        if not (begins or self.age_steps):
            return False
        self.age_steps += 1
        evidence = (
            begins
            or score > self._begins_above
            or untuned_score > self._goes_on_above
            or any(net.holds and self.age_steps <= net.keeps_open_steps for net in self._nets)
        )
        self._since_evidence = 0 if evidence else self._since_evidence + 1
        if self._since_evidence >= self._release:
            # The slow average would still be high, and raise the same alarm again.
            self.age_steps, self._levels = 0, [0.0] * len(self._averages)
        return evidence
