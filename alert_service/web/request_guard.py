"""The request guard: it limits each request's size, and sets each response's security headers."""

import re

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from alert_service.language.speech import _

MAX_BODY_BYTES = 65536
_WITH_A_PROFILE = ("/api/v1/parameters", "/api/v1/rollouts")
_MAX_BYTES_WITH_A_PROFILE = 2**21
_SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; "
        "frame-ancestors 'none'; base-uri 'none'; form-action 'self'"
    ),
    "Referrer-Policy": "same-origin",  # paths hold signed links
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class RequestGuard:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received = 0
        most = _MAX_BYTES_WITH_A_PROFILE if scope.get("path") in _WITH_A_PROFILE else MAX_BODY_BYTES

        async def guarded_receive() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > most:
                raise HTTPException(413, _("the request is larger than {most} bytes", most=most))
            return message

        async def guarded_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if scope["path"].startswith("/static/"):  # kept, and checked by its ETag
                    headers["Cache-Control"] = "no-cache"
                for name, value in _SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
                if message["status"] == 307:  # for a final slash; a proxy may have changed Host
                    headers["Location"] = re.sub(r"^\w+://[^/]*/+", "/", headers["Location"])
            await send(message)

        await self._app(scope, guarded_receive, guarded_send)
