"""Tells the server how far the device has come, until it answers."""

import math
import uuid
from collections.abc import Callable

from onsetwatch.runtime.running import uptime
from onsetwatch.v1.upgrade_pb2 import UpgradeStatus

_FIRST_SECONDS, _USUAL_SECONDS = 4, 3600


class Reporter:
    def __init__(self, send: Callable[[UpgradeStatus], bool]) -> None:
        self._send = send
        self._told = UpgradeStatus()
        self._question = ""
        self._asked_at, self._patience = -math.inf, 0.0
        self.confirmed_at = -math.inf
        """When it asked, if the answer has come and the status is the same since."""

    def hurry(self) -> None:
        self._patience = 0

    def step(self, status: UpgradeStatus) -> None:
        if status != self._told:
            self.hurry()
            self._question, self.confirmed_at = "", -math.inf
        if uptime() < self._asked_at + self._patience:
            return
        message = UpgradeStatus(question=uuid.uuid4().hex)
        message.MergeFrom(status)
        if self._send(message):
            self._told.CopyFrom(status)
            self._question, self._asked_at = message.question, uptime()
            self._patience = min(max(2 * self._patience, _FIRST_SECONDS), _USUAL_SECONDS)

    def note_answer(self, question: str) -> None:
        if question and question == self._question:
            self.confirmed_at, self._patience = self._asked_at, _USUAL_SECONDS
