"""Voice calls: each is stored before it is placed, and followed until it is over.

- Nobody picks up in 30 s, the line is busy, voicemail answers, or another key is pressed: for a
  seizure, it calls again 10 s after the call's end. A call lasts a minute at most. For a fault, it
  calls once in each round.
- The alarm is answered otherwise, or paused: the call is ended.
- The call cannot be put through: it shows as failed, the next step is taken if nobody else was
  reached, and it is tried again.
- A seizure begins during a call about a fault: that call is ended, and the seizure's is made.
- The server restarts: a key still counts within 4 minutes of the call's start. After that it calls
  again.
- The server cannot store anything: it calls once, and takes no key.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from alert_service.actions import answers
from alert_service.actions.transactions import AlertTransactions
from alert_service.delivery import twilio
from alert_service.model import escalation, ringing
from alert_service.model.alerts import Alert, Delivery
from alert_service.model.base import new_id
from alert_service.model.kinds import MEDICAL_KINDS, Purpose
from alert_service.people.links import Action, Grant
from alert_service.people.twilio_urls import Account, line_of
from alert_service.storage.queries import lock_alert
from alert_service.storage.schema import Attempt, Call
from alert_service.wording import calls as wording
from alert_service.wording.calls import Speech
from alert_service.wording.messages import Message
from onsetwatch.errors import NotFoundError, OnsetwatchError
from onsetwatch.runtime.database import Database

log = logging.getLogger(__name__)
FOLLOW_SECONDS = 1
_PLACING_SECONDS = 15
_LONGEST_SECONDS = twilio.RING_SECONDS + twilio.TALK_SECONDS + 20
_KEY_SECONDS = 240  # an older key could answer what has happened since


def is_on_a_call(session: Session, channel_id: int, now: float) -> bool:
    """A second call would only find the line busy. One that nobody follows ends by its age."""
    query = select(Call.id).join(Delivery).where(Delivery.channel_id == channel_id, ~Call.is_over)
    query = query.where(Call.made_at.between(now - _LONGEST_SECONDS, now + _LONGEST_SECONDS))
    return session.scalar(query.limit(1)) is not None


def prepare(
    database: Database,
    session: Session,
    deliveries: Sequence[Delivery],
    message: Message,
    now: float,
) -> Callable[[], str]:
    """Gives what places the call, and returns the cause of a failure."""
    delivery = next(each for each in deliveries if each.alert_id == message.facts["alert_id"])
    url = delivery.channel.url
    if not message.urgent:
        return lambda: wording.NOT_AN_ALARM
    try:
        numbers = line_of(url).numbers
    except OnsetwatchError as error:
        return partial(str, error)
    is_emergency = delivery.purpose is Purpose.EMERGENCY
    speech = wording.speech(
        message.title, message.language, takes_key=True, is_emergency=is_emergency
    )
    ids = {number: f"onsetwatch-{new_id()}" for number in numbers}
    about = {"delivery_id": delivery.id, "is_for_many": len(deliveries) > 1, "made_at": now}
    session.add_all(Call(id=id_, speech=list(speech), **about) for id_ in ids.values())
    return partial(_place, database, url, ids, speech)


def _place(database: Database, url: str, ids: dict[str, str], speech: Speech) -> str:
    causes = []
    for number, call_id in ids.items():
        try:
            fields: dict[str, object] = {"sid": twilio.place(line_of(url), number, speech, call_id)}
        except OnsetwatchError as error:  # it may ring all the same, so its key is still looked for
            fields = {"is_over": True}
            causes.append(str(error))
        try:
            _note(database, call_id, **fields)
        except Exception:
            log.exception("could not store a call")
    return causes[0] if len(causes) == len(ids) else ""


def _note(database: Database, call_id: str, **fields: object) -> None:
    with database.write() as session:
        session.execute(update(Call).filter_by(id=call_id).values(**fields))


class Calls:
    def __init__(self, transactions: AlertTransactions) -> None:
        self._transactions = transactions
        self._database, self._clock = transactions.database, transactions.clock
        self._complaints: dict[Account, str] = {}

    def follow(self) -> float | None:
        """Call it every `FOLLOW_SECONDS`. It may rest while there is no call."""
        by_account = defaultdict(list)
        with self._database.read() as session:
            for call in session.scalars(select(Call)):
                account = line_of(call.delivery.channel.url).account
                by_account[account].append((call, _is_wanted(session, call, self._clock())))
            session.expunge_all()
        for account, calls in by_account.items():
            # In this order, so that a key just before the end of its call is not missed.
            statuses = [_status(account, call) for call, _ in calls]
            queues = self._queues(account)
            for (call, is_wanted), status in zip(calls, statuses, strict=True):
                with suppress(NotFoundError):  # its patient or its person has gone
                    self._follow(account, call, status, queues.get(call.id), is_wanted=is_wanted)
        return 0 if by_account else None

    def _queues(self, account: Account) -> dict[str, twilio.Queue]:
        try:
            queues = twilio.queues(account)
        except OnsetwatchError as error:
            if self._complaints.get(account) != str(error):
                log.warning("no key can answer a call: %s", error)
            self._complaints[account] = str(error)
            return {}
        self._complaints.pop(account, None)
        return queues

    def _follow(
        self,
        account: Account,
        call: Call,
        status: str,
        queue: twilio.Queue | None,
        *,
        is_wanted: bool,
    ) -> None:
        age, speech = abs(self._clock() - call.made_at), Speech(*call.speech)
        if queue and not call.is_answered and age < _KEY_SECONDS:
            self._answer(call)
            _end(account, call, status, speech.thanks)
        elif call.is_over:
            if queue and queue.is_empty:
                with suppress(OnsetwatchError):
                    twilio.delete_queue(account, queue)
            if age > _KEY_SECONDS or (call.sid and not queue and account not in self._complaints):
                with self._database.write() as session:
                    session.execute(delete(Call).filter_by(id=call.id))
        elif status and status not in twilio.LIVE:
            self._note_no_key(call, status)
        elif age > (_LONGEST_SECONDS if call.sid else _PLACING_SECONDS):
            _end(account, call, status, "")
            self._note_no_key(call, "")
        elif call.sid and not is_wanted:
            is_settled = not call.delivery.alert.unanswered
            _end(account, call, status, speech.not_needed if is_settled else "")
            self._note_no_key(call, None)

    def _answer(self, call: Call) -> None:
        action = Action.ACKNOWLEDGE_ALL if call.is_for_many else Action.ACKNOWLEDGE
        channel = call.delivery.channel
        grant = Grant(action, channel.person_id, call.delivery.alert_id, call.made_at)
        with suppress(NotFoundError):  # they may no longer see the patient
            answers.carry_out(self._transactions, grant)
        with self._database.write() as session:
            if stored := session.get(Call, call.id):
                stored.is_over = stored.is_answered = True
                stored.delivery.channel.proven_at = self._clock()

    def _note_no_key(self, call: Call, status: str | None) -> None:
        """`status` is None if it was hung up from here."""
        with self._database.write() as session:
            alert, now = lock_alert(session, call.delivery.alert_id), self._clock()
            if not (stored := session.get(Call, call.id)) or stored.is_over:
                return
            stored.is_over, delivery = True, stored.delivery
            ringing.call_again(delivery, now)
            if status is None:
                return
            channel, cause = delivery.channel, wording.OUTCOMES.get(status, wording.NO_KEY)
            about = {"person": channel.person.name, "channel": channel.label, "error": cause}
            session.add(Attempt(alert_id=alert.id, at=now, purpose=delivery.purpose, **about))
            if status == "failed":
                channel.failure, delivery.sent_at = cause, None
                ringing.not_put_through(delivery, now)


def _status(account: Account, call: Call) -> str:
    """Empty if it is not known."""
    with suppress(OnsetwatchError):
        if call.sid and not call.is_over:
            return twilio.status(account, call.sid)
    return ""


def _is_wanted(session: Session, call: Call, now: float) -> bool:
    """A call about the equipment gives way to a seizure."""
    delivery, alert = call.delivery, call.delivery.alert
    is_held = now < alert.patient.paused_until and escalation.can_be_paused(alert)
    if is_held or not alert.unanswered:
        return False
    graver = select(Delivery.id).join(Alert).where(Alert.kind.in_(MEDICAL_KINDS))
    graver = graver.where(Delivery.channel_id == delivery.channel_id, Delivery.due_at.is_not(None))
    return alert.kind.medical or session.scalar(graver.limit(1)) is None


def _end(account: Account, call: Call, status: str, last_words: str) -> None:
    """If this fails, the call's own time limit ends it."""
    with suppress(OnsetwatchError):
        if last_words and status == "in-progress":
            twilio.say_and_hang_up(account, call.sid, last_words, Speech(*call.speech).language)
        elif call.sid and (not status or status in twilio.LIVE):
            twilio.hang_up(account, call.sid)
