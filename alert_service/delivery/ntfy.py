"""What a message needs on ntfy, by the source of its server and of its two apps.

On an iPhone, the app knows only the newest buttons that it was sent, and takes a press on older
ones for a tap. So repeats come without buttons, and those of the alarm's first notification go on
working. A tap on an alarm says "I'm on it", from anywhere; the browser then shows ntfy's receipt.
If another message has brought new buttons, the older ones do that too, whatever their labels.

A tap opens the page instead where answers cannot go through ntfy, beside "Medicine given now",
where an emergency's care plan may not go to ntfy.sh, and on what a device has sent by itself.

Apple drops a notification of over 4,096 bytes. A long care plan is cut into parts that fit, counted
in bytes with the title, links and buttons.
"""

import json
from dataclasses import replace
from urllib.parse import quote

from alert_service.language.speech import _, speaking
from alert_service.model.alerts import Delivery
from alert_service.model.causes import Code, includes
from alert_service.model.kinds import Purpose
from alert_service.people.channel_urls import is_public
from alert_service.people.links import Action
from alert_service.wording.messages import Message
from alert_service.wording.phones import TAP_TO_ANSWER

_BUTTONS = 3
_TO_BE_CONFIRMED = tuple(f"/{action}" for action in Action if action.needs_confirming)
# Apprise's JSON, in which a character outside ASCII has 6 or 12 bytes, must stay under 8,000, or
# the text is sent as a file.
_JSON_BYTES = 7500
_APPLE_BYTES = 4096  # Apple drops a larger one, and ntfy reports nothing
# What ntfy and Firebase add: the names of the fields, ids, the topic, and the text's first bytes.
_ENVELOPE_BYTES = 900
_BUTTON_BYTES, _REPLY_BYTES = 130, 200


def options(message: Message, part: int) -> dict[str, str]:
    """For Apprise's URL."""
    buttons = [_button(message, label) for label in message.actions][:_BUTTONS]
    if message.parts_with_buttons is not None and part >= message.parts_with_buttons:
        buttons = []
    click = message.page
    if message.tap_hint and message.replies:
        click = f"{message.reply_url}/publish?message={quote(next(iter(message.replies.values())))}"
    return (
        {"image": "no"}
        | ({"click": click} if click else {})
        | ({"priority": "max"} if message.urgent else {})
        | ({"actions": json.dumps(buttons)} if buttons else {})
    )


def _button(message: Message, label: str) -> dict[str, object]:
    button: dict[str, object] = {"label": label, "url": message.actions[label]}
    if message.actions[label].endswith(_TO_BE_CONFIRMED):
        return button | {"action": "view"}
    if message.replies:
        button |= {"url": message.reply_url, "body": message.replies[label]}
    # Android rings until the notification is swiped away, so a ringing one must not vanish.
    return button | {"action": "http", "method": "POST", "clear": not message.urgent}


def fits(message: Message, text: str) -> bool:
    """Whether a part with this title and body reaches an iPhone, wherever its buttons point."""
    buttons = list(message.actions.items())[:_BUTTONS]
    around = sum(
        _BUTTON_BYTES + _bytes(label) + max(_bytes(link), _REPLY_BYTES) for label, link in buttons
    )
    around += _ENVELOPE_BYTES + _bytes(message.title) + max(_bytes(message.page), _REPLY_BYTES)
    return around + _bytes(text) <= _APPLE_BYTES and len(json.dumps(text)) <= _JSON_BYTES


def _bytes(text: str) -> int:
    """As Go writes it in JSON."""
    escaped = sum(map(text.count, "<>&\u2028\u2029"))
    return len(json.dumps(text, ensure_ascii=False).encode()) + 5 * escaped


def for_iphone(message: Message, delivery: Delivery) -> Message:
    """The app knows only the newest buttons that it was sent, and takes older ones for a tap.

    So a repeat brings none, and is answered by a tap, unless that is the way to the care plan.
    Beside "Medicine given now" a tap opens the page, or a press could lose the dose in silence.
    """
    alert, patient = delivery.alert, delivery.alert.patient
    has_plan = delivery.purpose is Purpose.EMERGENCY or includes(alert.causes, Code.PAST_THE_LIMITS)
    is_hidden = is_public(delivery.channel.url) and not patient.public_care_plan
    has_dose = not delivery.sent_at and any(
        link.endswith(f"/{Action.GIVEN}") for link in message.actions.values()
    )
    if not message.urgent or has_dose or (has_plan and patient.care_plan and is_hidden):
        return replace(message, parts_with_buttons=1)
    with speaking(message.language):
        hint = _(TAP_TO_ANSWER)
    return replace(message, tap_hint=hint, parts_with_buttons=0 if delivery.sent_at else 1)


def with_hint(message: Message) -> Message:
    """Once it is known that the answer can go through ntfy."""
    first, newline, rest = message.body.partition("\n")
    return replace(message, body=f"{first} {message.tap_hint}".strip() + newline + rest)
