"""Rings the caregivers' phones from the device itself, for an alarm that the server has not had.

- All ring at once, and again at the patient's repeat time, five times at most. "I'm on it" works,
  within 15 seconds.
- The device also sends the end, and the emergency of a seizure that goes on. It sends no fault, no
  name and no care plan.
- When the server is back, it does not ring those phones anew. If nobody has answered, it reminds
  them at its next step or round. If the server had the alarm before it failed, it raises the
  emergency itself when it is back, so that may ring twice.

A revoked device forgets the topics as soon as the server refuses it, and any device does after 14
days without the server. A thief does not. So each caregiver's home page then offers a new topic,
and the old one rings until the new one has answered a test.
"""

import hmac
import logging
import math
import threading
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from edge_agent.link import ntfy
from edge_agent.storage.briefing import StoredBriefing
from onsetwatch.runtime.running import uptime
from onsetwatch.text.durations import span
from onsetwatch.v1.device_pb2 import Briefing, Event

log = logging.getLogger(__name__)
# The server comes first, as only it can take the steps in their order.
_PATIENCE_SECONDS, _PATIENCE_WITH_A_LINK_SECONDS = 3, 8
_UNHEARD_SECONDS = 45
_SEEN_TO_SECONDS = 30  # past the limit, by when a server that is well has raised the emergency
# ntfy.sh allows a request every 5 s, for all phones together.
_RETRY_SECONDS, _MOST_RETRY_SECONDS, _POLL_SECONDS = 3, 30, 15
_MOST_ROUNDS = 5  # of an alarm, and as many of its emergency
_KEPT_SECONDS = 3600


@dataclass
class _Phone:
    """How one alarm stands on one phone."""

    secret: str
    said: list[str] = field(default_factory=list)
    said_at: float = -math.inf
    not_before: float = 0
    refusals: int = 0
    is_busy: bool = False
    is_unreachable: bool = False

    def answer_topic(self, text: str = "") -> str:
        """Where its button posts. An emergency needs an answer of its own."""
        return f"answer-{self.secret}-{int('emergency' in (text, *self.said))}"


@dataclass
class _Alarm:
    event: Event
    raised_at: float
    began_at: float
    ended_at: float | None = None
    is_answered: bool = False
    is_confirmed: bool = False
    is_from_away: bool = False
    polled_at: float = 0
    phones: dict[int, _Phone] = field(default_factory=dict)

    @property
    def may_go_on(self) -> bool:
        return self.ended_at is None or self.event.interrupted or self.event.manual


class Ringer:
    """It belongs to the agent's thread. Only the requests run on threads of their own.

    `on_rung` and `on_answer` are given the event, the phone's id, and whether it was told of an
    emergency. `key` is the device's secret.
    """

    def __init__(
        self,
        briefing: StoredBriefing,
        key: str,
        is_confirmed: Callable[[str], bool],
        on_rung: Callable[[Event, int, bool], None],
        on_answer: Callable[[Event, int, bool], None],
    ) -> None:
        self._briefing, self._key = briefing, key
        self._is_confirmed = is_confirmed
        self._on_rung, self._on_answer = on_rung, on_answer
        self._alarm: _Alarm | None = None
        self._outcomes: deque[Callable[[], None]] = deque()

    def follow(self, event: Event, age_seconds: float = 0) -> None:
        """A new alarm takes the place of the last, as a phone has to ring only once."""
        alarm, at = self._alarm, uptime() - age_seconds
        if alarm and alarm.event.event_id == event.event_id:
            if event.kind in (Event.KIND_CANCELLED, Event.KIND_ANSWERED):
                alarm.is_answered = True
            elif event.kind == Event.KIND_END:
                alarm.event, alarm.ended_at = event, at
        elif event.kind == Event.KIND_ALARM:
            began_at = at - event.elapsed_seconds - event.earlier_seconds
            if alarm and alarm.ended_at is None:  # the button and the detectors, for one seizure
                began_at = min(began_at, alarm.began_at)
            is_away = bool(self._briefing.away_until(age_seconds))
            self._alarm = _Alarm(event, at, began_at, is_from_away=is_away)

    def count_as_rung(self, event: Event) -> None:
        """By the last run. They next get a reminder, so a crash loop does not flood them."""
        if alarm := self._alarm:
            for phone_id in event.rung_phone_ids:
                state = self._state(alarm, phone_id)
                state.said = ["alarm"] if alarm.may_go_on else ["alarm", "ended"]
                state.said += ["emergency"] * (phone_id in event.emergency_phone_ids)
                state.said_at = uptime()

    def silence(self, event_id: str, *, is_called_off: bool) -> None:
        """It has been answered through the server."""
        if self._alarm and self._alarm.event.event_id == event_id:
            self._alarm.is_answered = True
            self._alarm = None if is_called_off else self._alarm

    def step(self, *, has_link: bool, seconds_unheard: float) -> None:
        while self._outcomes:
            self._outcomes.popleft()()
        if self._briefing.is_expired:
            self._briefing.forget_phones()
        if self._alarm and uptime() > (self._alarm.ended_at or math.inf) + _KEPT_SECONDS:
            self._alarm = None
        if not (alarm := self._alarm):
            return
        patience = _PATIENCE_WITH_A_LINK_SECONDS if has_link else _PATIENCE_SECONDS
        alarm.is_confirmed = alarm.is_confirmed or self._is_confirmed(alarm.event.event_id)
        is_alone = not alarm.is_confirmed and uptime() >= alarm.raised_at + patience
        for phone in self._briefing.present.phones:
            state = self._state(alarm, phone.id)
            if state.is_busy or uptime() < state.not_before:
                continue
            text = self._due(alarm, state, is_alone, seconds_unheard)
            if text and state.is_unreachable:
                self._ask(
                    phone, state, partial(ntfy.check, phone.server), partial(_note_reachable, state)
                )
            elif text:
                send = partial(ntfy.publish, phone, self._message(alarm, phone, state, text))
                self._ask(phone, state, send, partial(self._note_said, alarm, phone.id, text))
        if not alarm.is_answered and uptime() > alarm.polled_at + _POLL_SECONDS:
            self._poll(alarm)

    def _state(self, alarm: _Alarm, phone_id: int) -> _Phone:
        """Its secret is the same after a restart, so that the phone's button still works."""
        if phone_id not in alarm.phones:
            purpose = f"answer {alarm.event.event_id} {phone_id}".encode()
            secret = hmac.digest(self._key.encode(), purpose, "sha256")[:16].hex()
            alarm.phones[phone_id] = _Phone(secret)
        return alarm.phones[phone_id]

    def _deadline(self, alarm: _Alarm) -> float:
        return alarm.began_at + self._briefing.present.prolonged_seconds

    def _due(self, alarm: _Alarm, state: _Phone, is_alone: bool, seconds_unheard: float) -> str:
        """The name of the text that this phone should get now, if any."""
        briefing, now = self._briefing.present, uptime()
        may_repeat = now >= state.said_at + briefing.repeat_seconds
        is_prolonged = alarm.may_go_on and now >= self._deadline(alarm)
        was_heard_since = now - seconds_unheard > self._deadline(alarm) + _SEEN_TO_SECONDS
        is_left = seconds_unheard > _UNHEARD_SECONDS and not (was_heard_since and alarm.is_answered)
        if not state.said and self._is_history(alarm):
            return ""
        if is_prolonged and (is_alone or is_left):
            rounds = state.said.count("emergency")
            is_due = not rounds or (may_repeat and not alarm.is_answered and rounds < _MOST_ROUNDS)
            return "emergency" if is_due else ""
        if not is_alone:
            return ""
        if state.said and not alarm.may_go_on and "ended" not in state.said:
            return "ended"
        is_held = alarm.is_answered or self._briefing.now() < briefing.paused_until
        is_due = may_repeat and not is_held and len(state.said) < _MOST_ROUNDS
        return ("button" if alarm.event.manual else "alarm") if is_due else ""

    def _is_history(self, alarm: _Alarm) -> bool:
        """It was in a time away, and is over."""
        if alarm.ended_at is None or not alarm.is_from_away:
            return False
        over_for = uptime() - alarm.ended_at
        limit = self._briefing.present.prolonged_seconds
        return over_for > (limit if alarm.may_go_on else _PATIENCE_WITH_A_LINK_SECONDS)

    def _message(
        self, alarm: _Alarm, phone: Briefing.Phone, state: _Phone, name: str
    ) -> dict[str, Any]:
        text: Briefing.Text = getattr(phone, name)
        length = alarm.event.earlier_seconds + alarm.event.elapsed_seconds
        seconds = length if name == "ended" else uptime() - alarm.began_at
        button = {"action": "http", "method": "POST", "label": phone.answer, "body": "answered"}
        return {
            "title": text.title,
            "message": text.body.replace("{time}", span(seconds)),
            "priority": 3 if name == "ended" else 5,
            "click": self._briefing.present.page,
            # No "clear": Android rings until the notification is swiped away.
            "actions": [button | {"url": f"{phone.server}/{state.answer_topic(name)}"}],
        }

    def _ask(
        self,
        phone: Briefing.Phone,
        state: _Phone,
        request: Callable[[], Any],
        on_result: Callable[[Any], None],
    ) -> None:
        def finish(result: Any) -> None:
            state.is_busy = False
            on_result(result)

        def fail(error: Exception) -> None:
            if not state.is_unreachable:
                log.warning("cannot ring a phone through %s: %s", phone.server, error)
            state.is_busy, state.is_unreachable = False, True
            is_refused = isinstance(error, ntfy.RefusedError)
            state.refusals = min(state.refusals + is_refused, 10)
            wait = _RETRY_SECONDS * (2**state.refusals if is_refused else 1)
            state.not_before = uptime() + min(wait, _MOST_RETRY_SECONDS)

        state.is_busy = True
        self._start(request, finish, fail)

    def _poll(self, alarm: _Alarm) -> None:
        """One request for all the phones of a server. One that lets nobody read is still rung."""
        alarm.polled_at = uptime()
        groups: defaultdict[tuple[str, str], dict[str, int]] = defaultdict(dict)
        for phone in self._briefing.present.phones:
            if (state := self._state(alarm, phone.id)).said:
                groups[phone.server, phone.token][state.answer_topic()] = phone.id
        for (server, token), phone_ids in groups.items():
            poll = partial(ntfy.topics_with_messages, server, token, list(phone_ids))
            self._start(poll, partial(self._note_answers, alarm, phone_ids), lambda _: None)

    def _start(
        self,
        request: Callable[[], Any],
        on_result: Callable[[Any], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        def run() -> None:
            try:
                self._outcomes.append(partial(on_result, request()))
            except Exception as error:
                self._outcomes.append(partial(on_error, error))

        threading.Thread(target=run, name="ringing", daemon=True).start()

    def _note_said(self, alarm: _Alarm, phone_id: int, text: str, _: None) -> None:
        state = alarm.phones[phone_id]
        if text == "emergency" and not any(text in each.said for each in alarm.phones.values()):
            alarm.is_answered = False
        state.said.append(text)
        state.refusals = 0
        if text != "ended":
            state.said_at = uptime()
            self._on_rung(alarm.event, phone_id, text == "emergency")

    def _note_answers(self, alarm: _Alarm, phone_ids: dict[str, int], topics: set[str]) -> None:
        """An emergency may have gone out meanwhile, with other topics."""
        for phone_id in phone_ids.values():
            if alarm.phones[phone_id].answer_topic() in topics and not alarm.is_answered:
                alarm.is_answered = True
                self._on_answer(alarm.event, phone_id, "emergency" in alarm.phones[phone_id].said)


def _note_reachable(state: _Phone, _: None) -> None:
    """The network may just have come back, and the server with it."""
    state.is_unreachable, state.not_before = False, uptime() + _PATIENCE_SECONDS
