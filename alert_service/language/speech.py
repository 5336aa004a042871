"""`_` and `ngettext`, in the language of whoever is being spoken to."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from babel.numbers import format_decimal

from alert_service.language.catalogs import ENGLISH, available, translations
from alert_service.text import isolated
from onsetwatch.text.translatable import N_ as N_


@dataclass
class Listener:
    """A request learns its user in one thread, and is worded in another, so this is shared."""

    language: str


_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def speaking(language: str) -> Iterator[None]:
    token = _listener.set(Listener(language))
    try:
        yield
    finally:
        _listener.reset(token)


def switch_to(language: str) -> None:
    """For the rest of the present `speaking`."""
    if listener := _listener.get():
        listener.language = language


def present_language() -> str:
    listener = _listener.get()
    return listener.language if listener and listener.language in available() else ENGLISH


def translated(text: str) -> str:
    """With its placeholders still in it."""
    return translations(present_language()).gettext(text) if text else ""


def translated_plural(one: str, several: str, count: int) -> str:
    return translations(present_language()).ngettext(one, several, count)


def as_values(values: dict[str, object]) -> dict[str, object]:
    """A name that is written from right to left must not reorder the sentence around it."""
    return {key: isolated(each) if type(each) is str else each for key, each in values.items()}


def _(text: str, /, **values: object) -> str:
    """`text` is a whole sentence or label, with `{placeholders}`."""
    return translated(text).format_map(as_values(values))


def ngettext(one: str, several: str, count: int, /, **values: object) -> str:
    """Both may use `{count}`."""
    counted = {"count": format_decimal(count, locale=present_language())}
    return translated_plural(one, several, count).format_map(as_values(values) | counted)
