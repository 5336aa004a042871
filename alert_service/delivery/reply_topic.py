"""Follows one topic of one ntfy server, to which phones post their answers."""

import json
import logging
import secrets
import threading
import time
import urllib.request
from collections.abc import Callable
from http.client import HTTPException

from alert_service.people.channel_urls import NtfyServer

log = logging.getLogger(__name__)
_SILENT_SECONDS = 100  # ntfy sends a keepalive every 45 s
_CATCH_UP = "2m"  # an older "False alarm" would cover too much
_MOST_RETRY_SECONDS = 60
_PROBE_SECONDS = 600
_START_SECONDS = 2
_LINE_BYTES = 16384


class ReplyTopic(threading.Thread):
    def __init__(
        self, server: NtfyServer, topic: str, on_reply: Callable[[str, str], None]
    ) -> None:
        """`on_reply` is given a post's text and its id. A post may come again."""
        super().__init__(name="ntfy replies", daemon=True)
        self.url = f"{server.base_url}/{topic}"
        self.server = server
        self._on_reply = on_reply
        self.stopping = threading.Event()
        self._made_at = time.monotonic()
        self._is_listening = False
        self._takes_posts = server.is_public
        self._probe, self._probed_at = f"probe {secrets.token_hex(8)}", -float("inf")

    @property
    def works(self) -> bool:
        return self._is_listening and self._takes_posts

    def await_start(self) -> None:
        """An alarm that has waited out a restart must not go without its buttons."""
        while not self.works and time.monotonic() < self._made_at + _START_SECONDS:
            time.sleep(0.02)

    def run(self) -> None:
        wait, complaint = 1.0, ""
        while not self.stopping.is_set():
            began = time.monotonic()
            try:
                self._listen()
            except (OSError, HTTPException, ValueError) as error:
                if str(error) != complaint:
                    log.warning("no answers come through %s: %s", self.server.base_url, error)
                complaint = str(error)
            self._is_listening = False
            has_lasted = time.monotonic() - began > _MOST_RETRY_SECONDS
            wait = 1 if has_lasted else min(2 * wait, _MOST_RETRY_SECONDS)
            self.stopping.wait(wait)

    def _listen(self) -> None:
        request = urllib.request.Request(f"{self.url}/json?since={_CATCH_UP}")
        if self.server.authorization:
            request.add_unredirected_header("Authorization", self.server.authorization)
        with urllib.request.urlopen(request, timeout=_SILENT_SECONDS) as stream:
            while (line := stream.readline(_LINE_BYTES)) and not self.stopping.is_set():
                event, text, post_id = _parse(line)
                self._is_listening |= event == "open"
                if event == "message" and text == self._probe:
                    self._takes_posts = True
                elif event == "message":
                    self._on_reply(text, post_id)
                elif self._is_listening and not self._takes_posts:
                    self._post_probe()

    def _post_probe(self) -> None:
        """A button posts with no login. None is pointed here until that is known to work."""
        if time.monotonic() - self._probed_at > _PROBE_SECONDS:
            self._probed_at = time.monotonic()
            try:
                urllib.request.urlopen(self.url, self._probe.encode(), timeout=10).close()
            except (OSError, HTTPException) as error:
                log.warning("%s takes no answers without a login: %s", self.server.base_url, error)


def _parse(line: bytes) -> tuple[str, str, str]:
    try:
        fields = json.loads(line)
        return str(fields["event"]), str(fields.get("message", "")), str(fields.get("id"))
    except (ValueError, KeyError, TypeError):  # such as a piece of a stranger's overlong message
        return "", "", ""
