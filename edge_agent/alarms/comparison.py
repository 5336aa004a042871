"""Pairs the live profile's alarms with the shadow's, and reports the time that both watched.

Only time in which both profiles have usable EEG is compared. Their alarms are one finding if they
begin within 3 minutes and at most a minute lies between them. A shadow's alarm that does not end
counts again every 10 minutes. At most 20 a day of its lone alarms get a clip.
"""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from edge_agent.alarms.monitor import Step
from edge_agent.clock import Stamp
from edge_agent.storage.clips import Cut
from edge_agent.storage.ring import Stream
from onsetwatch.messaging.timing import is_one_seizure
from onsetwatch.v1.device_pb2 import Clip, ShadowReport

_REPORT_SECONDS = 300
_UNWATCHED_SECONDS = 30  # a longer break ends a stretch
_FURTHEST_APART_SECONDS = 180  # an alarm that is stuck must not get the credit for what follows
_STUCK_SECONDS = 600  # a shadow's alarm counts again each time that it has lasted so long
_LEAD_IN_SECONDS, _LEAD_OUT_SECONDS = 60, 120


@dataclass
class _Alarm:
    event_id: str
    at: float
    until: float
    is_open: bool
    """It may yet become a finding."""
    is_fair: bool
    """The other profile could have raised it too."""
    is_new: bool = True
    """It would have rung, and is not just the last alarm going on."""

    def goes_with(self, other: "_Alarm") -> bool:
        is_near = is_one_seizure(max(self.at, other.at) - min(self.until, other.until))
        are_new = self.is_new and other.is_new
        return are_new and is_near and abs(self.at - other.at) <= _FURTHEST_APART_SECONDS


class Comparison:
    """Of one stream, and in its seconds."""

    def __init__(
        self,
        version: int,
        stream: Stream,
        on_report: Callable[[Stamp, ShadowReport], None],
        on_cut: Callable[[Cut], None],
    ) -> None:
        self._version, self.stream = version, stream
        self._on_report, self._on_cut = on_report, on_cut
        self._live: list[_Alarm] = []
        self._shadow: list[_Alarm] = []
        self._counted: _Alarm | None = None
        """The shadow's last alarm that was no repeat."""
        self._now, self._stamp = 0.0, Stamp.now()
        self._stretch: tuple[Stamp, ShadowReport] | None = None

    def add(
        self, steps: Sequence[Step], alarms: Sequence[float], is_alarming: bool, watched: float
    ) -> None:
        """What the live profile made of some unbroken seconds, and then what the shadow did."""
        live_watched = sum(step.watched_seconds for step in steps)
        self._now, self._stamp = steps[-1].end, steps[-1].ended
        for step in steps:
            self._live += [_Alarm(name, at, at, True, watched > 0) for name, at in step.alarms]
            if step.is_alarming and self._live:
                self._live[-1].until = step.end
        is_alone = live_watched > 0 and not any(step.is_alarming for step in steps)
        for at in alarms:
            self._add_shadow(at, is_fair=is_alone, is_new=True)
        if is_alarming and self._shadow:
            if self._now - self._shadow[-1].at >= _STUCK_SECONDS:
                self._add_shadow(self._now, is_fair=is_alone, is_new=False)
            self._shadow[-1].until = self._now
        self._extend(steps[0], min(live_watched, watched))
        for alarm in self._open():
            is_over = not is_one_seizure(self._now - alarm.until)
            if is_over or self._now - alarm.at > _FURTHEST_APART_SECONDS or self._partner(alarm):
                self._settle(alarm)
        for side in (self._live, self._shadow):
            side[:-1] = [a for a in side[:-1] if self._now - a.at <= 3 * _FURTHEST_APART_SECONDS]
        if self._stretch:
            report = self._stretch[1]
            is_long = report.end_seconds - report.start_seconds >= _REPORT_SECONDS
            # A stretch that is sent without its alarm would say that there was none.
            if report.findings or (is_long and not self._open()):
                self._flush()

    def close(self, *, interrupted: bool) -> None:
        """If `interrupted`, an alarm of the last minute is left out: the other might follow."""
        for alarm in self._open():
            if interrupted and is_one_seizure(self._now - alarm.at):
                alarm.is_fair = False
                if self._stretch:
                    _end_before(self._stretch[1], alarm.at - _UNWATCHED_SECONDS)
            self._settle(alarm)
        self._flush()

    def _add_shadow(self, at: float, *, is_fair: bool, is_new: bool) -> None:
        is_repeat = self._counted is not None and is_one_seizure(at - self._counted.until)
        alarm = _Alarm(uuid.uuid4().hex, at, at, not (is_repeat and is_new), is_fair, is_new)
        self._shadow.append(alarm)
        if alarm.is_open:
            self._counted = alarm

    def _open(self) -> list[_Alarm]:
        return [alarm for alarm in self._live + self._shadow if alarm.is_open]

    def _partner(self, alarm: _Alarm) -> _Alarm | None:
        others = filter(alarm.goes_with, self._shadow if alarm in self._live else self._live)
        return min(others, key=lambda other: abs(other.at - alarm.at), default=None)

    def _settle(self, alarm: _Alarm) -> None:
        partner, is_live, alarm.is_open = self._partner(alarm), alarm in self._live, False
        if is_live and (partner or alarm.is_fair):
            self._note(alarm.event_id, alarm.at, partner.at if partner else None)
        elif alarm.is_fair and not partner:
            self._note(alarm.event_id, None, alarm.at)
            start, stop = alarm.at - _LEAD_IN_SECONDS, alarm.at + _LEAD_OUT_SECONDS
            event = alarm.event_id, alarm.at, max(1, alarm.until - alarm.at)
            self._on_cut(Cut(Clip.REASON_SHADOW, self.stream.id, start, stop, *event))

    def _note(self, event_id: str, live: float | None, shadow: float | None) -> None:
        report = self._report(self._now, self._stamp)
        report.findings.add(event_id=event_id, live_seconds=live, shadow_seconds=shadow)

    def _extend(self, first: Step, watched: float) -> None:
        unwatched_until = first.start if watched else self._now
        if self._stretch and unwatched_until - self._stretch[1].end_seconds > _UNWATCHED_SECONDS:
            self._flush()
        if watched:
            report = self._report(first.start, first.ended.earlier(first.end - first.start))
            report.end_seconds = self._now
            report.watched_seconds += min(watched, self._now - first.start)

    def _report(self, start: float, began: Stamp) -> ShadowReport:
        """That of the open stretch, or else of one that begins at `start`."""
        if not self._stretch:
            report = ShadowReport(version=self._version, start_seconds=start, end_seconds=start)
            report.stream_id, report.artificial = self.stream.id, self.stream.artificial
            self._stretch = began, report
        return self._stretch[1]

    def _flush(self) -> None:
        if self._stretch:
            self._on_report(*self._stretch)
            self._stretch = None


def _end_before(report: ShadowReport, seconds: float) -> None:
    end = max(report.start_seconds, min(report.end_seconds, seconds))
    report.watched_seconds = max(0, report.watched_seconds - (report.end_seconds - end))
    report.end_seconds = end
