"""The days in a briefing, by which a device upgrades."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from alert_service.model.bedtime import days_ahead

ZONE = "Europe/Berlin"


@pytest.mark.parametrize(
    ("bedtime", "now", "first"),
    [
        ("20:00", "27 12:00", "27 12:00 to 27 19:00"),
        ("20:00", "27 19:30", "28 07:00 to 28 19:00"),  # the clocks change in that night
        ("", "27 02:00", "27 07:00 to 27 21:00"),
        ("09:00", "27 10:00", "27 17:00 to 28 08:00"),
    ],
)
def test_a_day_is_from_waking_to_an_hour_before_bedtime(bedtime, now, first):
    at = datetime.fromisoformat(f"2027-03-{now}").replace(tzinfo=ZoneInfo(ZONE)).timestamp()
    day, _, _ = days_ahead(bedtime, ZONE, at)
    start, end = (datetime.fromtimestamp(t, ZoneInfo(ZONE)) for t in (day.start, day.end))
    assert f"{start:%d %H:%M} to {end:%d %H:%M}" == first
