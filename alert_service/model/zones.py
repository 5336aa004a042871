"""A time zone that remembers where the family lived before, so the past keeps its local times."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

EarlierZones = Sequence[Sequence[Any]]
"""The oldest first: when each was left, and its name."""


class Zone(tzinfo):
    def __init__(self, name: str, earlier: EarlierZones = ()) -> None:
        self.name, self.earlier = name, tuple(map(tuple, earlier))

    def __str__(self) -> str:
        return self.name

    def name_at(self, at: float) -> str:
        return next((name for left_at, name in self.earlier if at < left_at), self.name)

    def fromutc(self, moment: datetime) -> datetime:
        moment = moment.replace(tzinfo=UTC)
        return moment.astimezone(ZoneInfo(self.name_at(moment.timestamp())))

    def utcoffset(self, local: datetime | None) -> timedelta | None:
        return self._placed(local).utcoffset() if local else None

    def dst(self, local: datetime | None) -> timedelta | None:
        return self._placed(local).dst() if local else None

    def tzname(self, local: datetime | None) -> str | None:
        return self._placed(local).tzname() if local else None

    def _placed(self, local: datetime) -> datetime:
        for left_at, name in self.earlier:
            if (placed := local.replace(tzinfo=ZoneInfo(name))).timestamp() < left_at:
                return placed
        return local.replace(tzinfo=ZoneInfo(self.name))
