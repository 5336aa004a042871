"""Signed, expiring links, with which one person can do one thing to one alert."""

import enum
import hashlib
from collections.abc import Callable
from dataclasses import dataclass

from itsdangerous import BadData, URLSafeSerializer

from onsetwatch.errors import NotFoundError

LIFETIME_SECONDS = 12 * 3600
INVITATION_SECONDS = 7 * 86400


class Action(enum.StrEnum):
    ACKNOWLEDGE = "on-it"
    FALSE_ALARM = "false-alarm"
    PAUSE = "pause"
    INVITATION = "invitation"


@dataclass(frozen=True)
class Grant:
    action: Action
    person_id: str
    subject: str
    """An alert's id; for an invitation, a mark of the password that it replaces."""


class Links:
    def __init__(self, key: str, base_url: str, clock: Callable[[], float]) -> None:
        self._serializer = URLSafeSerializer(key, signer_kwargs={"digest_method": hashlib.sha256})
        self.base_url = base_url
        self._clock = clock

    def make(self, action: Action, person_id: str, subject: str) -> str:
        inviting = action is Action.INVITATION
        expires = round(self._clock()) + (INVITATION_SECONDS if inviting else LIFETIME_SECONDS)
        token = self._serializer.dumps([action, person_id, subject, expires])
        # The last part keeps a mail program from taking a final "-" or "_" for punctuation.
        return f"{self.base_url}/{'join' if inviting else 'a'}/{token}/{action}"

    def read(self, token: str) -> Grant:
        try:
            action, person_id, subject, expires = self._serializer.loads(token)
        except BadData:
            raise NotFoundError("this link is not valid") from None
        if self._clock() > expires:
            raise NotFoundError("this link has expired")
        return Grant(Action(action), person_id, subject)
