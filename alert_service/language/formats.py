"""Dates, times, lengths and numbers, as the present language writes them."""

from collections.abc import Iterable
from datetime import date, datetime, tzinfo
from functools import cache, lru_cache
from typing import Literal

from babel import Locale, dates, lists, numbers

from alert_service.language.catalogs import ENGLISH
from alert_service.language.speech import _, ngettext, present_language
from alert_service.text import isolated


def present_locale() -> Locale:
    return _locale(present_language())


@cache
def _locale(language: str) -> Locale:
    """English is British, for its day before the month."""
    return Locale.parse("en_GB" if language == ENGLISH else language)


def day(which: date, skeleton: str = "MMMEd") -> str:
    """`skeleton` is CLDR's: "MMMd", "MMMEd", "yMMMd", "yMMMEd" or "E"."""
    return _day(which, skeleton, present_language())


@lru_cache(maxsize=1024)
def _day(which: date, skeleton: str, language: str) -> str:
    midnight = datetime.combine(which, datetime.min.time())
    return dates.format_skeleton(skeleton, midnight, locale=_locale(language))


def time_of_day(at: float, zone: tzinfo, *, with_seconds: bool = False) -> str:
    """Always of 24 hours, so that no night is taken for an afternoon."""
    return datetime.fromtimestamp(at, zone).strftime("%H:%M:%S" if with_seconds else "%H:%M")


def day_and_time(
    at: float, zone: tzinfo, skeleton: str = "MMMEd", *, with_seconds: bool = False
) -> str:
    which = day(datetime.fromtimestamp(at, zone).date(), skeleton)
    return _("{day}, {time}", day=which, time=time_of_day(at, zone, with_seconds=with_seconds))


def weekday(number: int, *, is_short: bool = False) -> str:
    """Monday is 0."""
    width = "abbreviated" if is_short else "wide"
    return str(present_locale().days["stand-alone"][width][number])


def span(seconds: float) -> str:
    """In at most two units, such as "1 h 5 min"."""
    minutes, rest = divmod(round(max(0, seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 48:
        return ngettext("{count} day", "{count} days", hours // 24)
    words = [_("{count} h", count=hours)] if hours else []
    if minutes:
        words.append(_("{count} min", count=minutes))
    if not hours and (rest or not minutes):
        words.append(_("{count} s", count=rest))
    return " ".join(words)


def number(value: float, pattern: str = "0.###") -> str:
    return numbers.format_decimal(value, pattern, locale=present_locale())


def listed(words: Iterable[str], style: Literal["standard", "or"] = "standard") -> str:
    """As "a, b and c"."""
    return lists.format_list(list(map(isolated, words)), style, locale=present_locale())
