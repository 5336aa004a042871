"""Puts the web app together."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.encoders import jsonable_encoder
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.staticfiles import StaticFiles
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError
from starlette.exceptions import HTTPException

from alert_service.language.speech import _, ngettext
from alert_service.model.seen import StaleError
from alert_service.people.access import ForbiddenError
from alert_service.running.service import AlertService
from alert_service.web import api, pages
from alert_service.web.dependencies import NotLoggedInError
from alert_service.web.door.gate import Gate
from alert_service.web.familiar import Familiar
from alert_service.web.guessing import Tries
from alert_service.web.once import Once
from alert_service.web.polling import Polling
from alert_service.web.questions import QuestionError
from alert_service.web.rendering import page
from alert_service.web.request_guard import RequestGuard
from alert_service.web.translating import Translating
from onsetwatch import __version__
from onsetwatch.errors import NotFoundError, OnsetwatchError

_HANDLED = (
    OnsetwatchError,
    HTTPException,
    RequestValidationError,
    NotLoggedInError,
    DBAPIError,
    UnicodeError,
)


def _fault_in(refusal: Mapping[str, Any]) -> str:
    """The commonest of pydantic's, in a page's words."""
    match refusal["type"]:
        case "missing":
            return _("this must be filled in")
        case "string_too_long":
            return ngettext(
                "this may have at most {count} character",
                "this may have at most {count} characters",
                refusal["ctx"]["max_length"],
            )
        case "float_parsing" | "float_type" | "finite_number":
            return _("this must be a number")
        case "int_parsing" | "int_type" | "int_from_float":
            return _("this must be a whole number")
        case "greater_than_equal":
            return _("this must be at least {limit}", limit=refusal["ctx"]["ge"])
        case "less_than_equal":
            return _("this must be at most {limit}", limit=refusal["ctx"]["le"])
        case str(kind) if kind.startswith("datetime_"):
            return _("this must be a date and a time")
        case str(kind) if kind.startswith("date_"):
            return _("this must be a date")
    return refusal["msg"]


def _describe(error: Exception, *, is_for_a_page: bool) -> tuple[int, str]:
    match error:
        case NotLoggedInError():
            return 401, _("log in first")
        case ForbiddenError():
            return 403, str(error)
        case NotFoundError():
            return 404, str(error)
        case StaleError() | QuestionError():
            return 409, str(error)
        case HTTPException(status_code=404, detail="Not Found"):  # the router's own
            return 404, _("there is no such page")
        case HTTPException():
            return error.status_code, error.detail
        case RequestValidationError():
            first = error.errors()[0]  # without the input, which may be a password
            return 422, f"{first['loc'][-1]}: {_fault_in(first) if is_for_a_page else first['msg']}"
        case DataError() | UnicodeError():
            return 400, _("some text holds a character that cannot be stored")
        case IntegrityError():
            return 409, _("someone else has just changed this; try again")
        case DBAPIError():
            return 503, _("the database is not answering")
    return 400, str(error)


def _particulars(error: Exception) -> dict[str, Any]:
    """With these a page can word it by its own labels, or ask."""
    match error:
        case StaleError():
            return {"now": error.now} | ({"why": error.why} if error.why else {})
        case QuestionError():
            return {"question": error.mark}
        case RequestValidationError():
            return {"field": error.errors()[0]["loc"][-1]}
    return {}


def _on_error(request: Request, error: Exception) -> Response:
    status, text = _describe(error, is_for_a_page="Authorization" not in request.headers)
    path = request.scope["path"]
    if isinstance(error, NotLoggedInError):
        request.app.state.familiar.forget(request)
    is_navigation = request.method == "GET" and "text/html" in request.headers.get("Accept", "")
    if path.startswith(("/api/", "/live", "/logout")) and not is_navigation:
        body = {"detail": text} | _particulars(error)
        return JSONResponse(jsonable_encoder(body), status, getattr(error, "headers", None))
    if isinstance(error, NotLoggedInError):
        return RedirectResponse("/login" if path == "/" else f"/login?next={quote(path)}", 303)
    return page(request, "error", None, status, text=text)


def make_app(service: AlertService) -> FastAPI:
    app = FastAPI(
        title="Onsetwatch",
        version=__version__,
        summary="Not a certified medical device.",
        docs_url=None,  # these pages would load their scripts from the internet
        redoc_url=None,
    )
    app.state.service = service
    app.state.tries = Tries()
    app.state.familiar = familiar = Familiar(service)
    app.add_middleware(Once, service=service, familiar=familiar)
    app.add_middleware(Translating)
    app.add_middleware(Polling, service=service)
    app.add_middleware(RequestGuard)
    app.add_middleware(Gate, familiar=familiar)
    app.include_router(pages.router)
    app.include_router(api.router)
    app.mount(
        "/static",
        StaticFiles(packages=[("alert_service.web", "static"), ("onsetwatch.night", "static")]),
    )
    for kind in _HANDLED:
        app.add_exception_handler(kind, _on_error)

    @app.get("/health", tags=["health"])
    async def health() -> Response:
        """200 if a message has just gone through the broker and been stored, and alarms run."""
        well = service.health.is_well
        return JSONResponse({"healthy": well}, 200 if well else 503)

    return app
