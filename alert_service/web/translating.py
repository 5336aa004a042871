"""Gives each request a language, and the templates their `_` and `ngettext`."""

from babel import negotiate_locale
from markupsafe import Markup, escape
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from alert_service.language import formats, speech
from alert_service.language.catalogs import ENGLISH, available


class Translating:
    """A page is in its browser's language until its user is known. A program's JSON is English."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        accepted = Headers(scope=scope).get("Accept-Language", "") if "headers" in scope else ""
        wanted = [each.partition(";")[0].strip().replace("-", "_") for each in accepted.split(",")]
        found = (negotiate_locale(wanted[:20], available()) or ENGLISH).lower()
        with speech.speaking(next(code for code in [*available(), found] if code.lower() == found)):
            await self._app(scope, receive, send)


def _filled(english: str, translation: str, values: dict[str, object]) -> Markup:
    """Only a sentence that has markup in English may have any. Its values are always escaped."""
    template = translation if "<" in english else str(escape(translation))
    escaped = {name: escape(value) for name, value in speech.as_values(values).items()}
    return Markup(template.format_map(escaped))


def gettext(text: str, /, **values: object) -> Markup:
    return _filled(text, speech.translated(text), values)


def ngettext(one: str, several: str, count: int, /, **values: object) -> Markup:
    counted = {"count": formats.number(count, "#,##0")}
    return _filled(several, speech.translated_plural(one, several, count), values | counted)
