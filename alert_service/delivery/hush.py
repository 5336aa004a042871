"""Stops an Android phone's ringing once no alarm needs its owner.

ntfy has no message for that: clearing or deleting a notification leaves the sound on. But the app
has one player, and resets it for each message of top priority. So such a message goes to a second
topic, whose sound the owner has set to none.

It is sent about 2 s after the last alarm that rang the phone is answered, by anyone. This rests on
how the app is written, so test it again after the app is updated. It does not stop "Server silent",
or what a device has sent by itself.
"""

import logging
from collections.abc import Callable

from sqlalchemy import Select, select, update
from sqlalchemy.orm import Session

from alert_service.delivery import channels, quotas
from alert_service.model.alerts import Alert, Delivery
from alert_service.model.kinds import Purpose
from alert_service.model.patients import Channel
from alert_service.people.phones import stop_url
from alert_service.storage.schema import Attempt
from alert_service.wording.messages import Message
from alert_service.wording.phones import HUSH_BODY, HUSH_TITLE
from onsetwatch.runtime.database import Database

log = logging.getLogger(__name__)
HUSH_SECONDS = 1


class Hush:
    def __init__(
        self,
        database: Database,
        clock: Callable[[], float],
        send: Callable[[str, Message], str] = channels.send,
    ) -> None:
        self._database, self._clock, self._send = database, clock, send
        self._settled: set[int] = set()

    def step(self) -> float | None:
        """It waits for one step, as the app begins to ring anew when a button has done its work."""
        query = select(Channel.id, Channel.url, Channel.rung_at).where(
            Channel.has_stop_topic, Channel.rung_at.is_not(None)
        )
        query = query.where(Channel.id.not_in(_unanswered().with_only_columns(Delivery.channel_id)))
        with self._database.read() as session:
            rows = session.execute(query).all()
        for row in rows:
            if row.id in self._settled:
                self._hush(row.id, row.url, row.rung_at)
        self._settled = {row.id for row in rows}
        return 0 if rows else None

    def _hush(self, channel_id: int, url: str, rung_at: float) -> None:
        """Only one try: later, it could stop what a device or the last word has begun."""
        if error := self._send(stop_url(url), Message(HUSH_TITLE, HUSH_BODY, urgent=True)):
            log.warning("could not stop a phone's ringing: %s", error)
        with self._database.write() as session:
            now = self._clock()
            same = update(Channel).filter_by(id=channel_id, rung_at=rung_at)
            session.execute(same.values(rung_at=None))
            _record(session, channel_id, error, now)
            # An alarm that has overtaken it has been stopped too.
            for delivery in session.scalars(_unanswered().where(Delivery.channel_id == channel_id)):
                delivery.ordered_at = delivery.due_at = now


def _record(session: Session, channel_id: int, error: str, now: float) -> None:
    """It counts against the daily limit. It is listed with the alert that was sent there last."""
    sent = select(Delivery).where(Delivery.channel_id == channel_id, Delivery.sent_at.is_not(None))
    if last := session.scalar(sent.order_by(Delivery.sent_at.desc()).limit(1)):
        quota = None if error else quotas.quota_for(session, last.channel.url)
        attempt = Attempt(
            alert_id=last.alert_id,
            at=now,
            person=last.channel.person.name,
            channel=last.channel.label,
            purpose=Purpose.ANSWERED,
            error=error,
            quota=quota.key if quota else None,
        )
        session.add(attempt)


def _unanswered() -> Select[Delivery]:
    is_urgent = Delivery.purpose.in_([Purpose.ALARM, Purpose.EMERGENCY])
    is_told = Delivery.sent_at.is_not(None) | Delivery.due_at.is_not(None)
    return select(Delivery).join(Delivery.alert).where(Alert.unanswered, is_urgent, is_told)
