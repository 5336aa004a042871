"""A patient's bedtime, as a time of day, and the night that follows it."""

import re
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from alert_service.language.speech import _
from onsetwatch.errors import OnsetwatchError
from onsetwatch.interval import Interval

DEFAULT_BEDTIME = "22:00"
MORNING = time(7)
_SHORTEST_NIGHT_SECONDS, _LONGEST_NIGHT_SECONDS = 4 * 3600, 14 * 3600
_SLEEP_SECONDS = 8 * 3600
_EVENING_SECONDS = 3600


def check_bedtime(text: str) -> str:
    """Gives it as HH:MM. Empty means none."""
    if not text.strip():
        return ""
    if not (match := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", text.strip())):
        raise OnsetwatchError(
            _("the bedtime {text} must be a time of day, such as 21:30", text=repr(text[:20]))
        )
    return f"{int(match[1]):02}:{match[2]}"


def next_bedtime(bedtime: str, zone: str, now: float) -> float | None:
    """The first after `now`; None without a bedtime."""
    if not bedtime:
        return None
    today = datetime.fromtimestamp(now, ZoneInfo(zone)).date()
    days = (today + timedelta(offset) for offset in range(3))
    times = (datetime.combine(day, time.fromisoformat(bedtime), ZoneInfo(zone)) for day in days)
    return next(at.timestamp() for at in times if at.timestamp() > now)


def night_at(bedtime: str, zone: str, now: float) -> Interval | None:
    """From bedtime to morning: the night that is going on, or else the next one."""
    start = next_bedtime(bedtime, zone, now - _LONGEST_NIGHT_SECONDS)
    while start is not None:
        end = next_bedtime(MORNING.isoformat(), zone, start) or start
        if not _SHORTEST_NIGHT_SECONDS <= end - start <= _LONGEST_NIGHT_SECONDS:
            end = start + _SLEEP_SECONDS  # for someone who sleeps by day
        if end > now:
            return Interval(start, end)
        start = next_bedtime(bedtime, zone, start)
    return None


def days_ahead(bedtime: str, zone: str, now: float) -> list[Interval]:
    """What is left of today, and the next two days: from the morning to an hour before bedtime."""
    days: list[Interval] = []
    while len(days) < 3 and (night := night_at(bedtime or DEFAULT_BEDTIME, zone, now)):
        if now < (evening := night.start - _EVENING_SECONDS):
            days.append(Interval(now, evening))
        now = night.end
    return days
