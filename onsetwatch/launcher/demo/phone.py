"""A webhook on loopback that stands in for a caregiver's phone."""

import json
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any


class Phone(ThreadingHTTPServer):
    """A context manager. `on_message` gets each notification, and may return an HTTP status."""

    request_queue_size = 256

    def __init__(self, on_message: Callable[[dict[str, Any]], int | None]) -> None:
        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                with suppress(ValueError, ConnectionError):  # the sender died half-way
                    self.send_response(on_message(json.loads(body)) or 200)
                    self.end_headers()

            def log_message(self, *_: Any) -> None:
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"json://127.0.0.1:{self.server_port}/"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
