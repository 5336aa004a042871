"""Sends one message to one Apprise URL."""

import json
import logging
import re
from urllib.parse import parse_qs, quote, urlsplit

import apprise

from alert_service.delivery.messages import Message
from alert_service.people.channel_urls import ASSET, load_plugin


def _dressed(url: str, message: Message) -> str:
    """`url` with what its service needs to wake someone. What the user has set is kept."""
    scheme = url.partition("://")[0].lower()
    extra = {}
    if scheme in ("ntfy", "ntfys"):
        extra = {"image": "no"}
        if message.urgent:
            buttons = [
                {"action": "http", "label": label, "url": link, "method": "POST", "clear": True}
                for label, link in message.actions.items()
            ]
            extra |= {"priority": "max", "actions": json.dumps(buttons)}
    elif scheme in ("json", "jsons"):
        extra = {f":{name}": value for name, value in message.facts.items()}
    elif scheme == "pover" and message.urgent:
        extra = {"priority": "high"}
    elif scheme in ("mailto", "mailtos"):
        extra = {"format": "text"}
    given = parse_qs(urlsplit(url).query)
    for name, value in extra.items():
        if name not in given:
            url += f"{'&' if '?' in url else '?'}{name}={quote(value, safe='')}"
    return url


def send(url: str, message: Message) -> str:
    """The cause of the failure, or "" if the service took it."""
    links = "\n".join(f"{label}: {link}" for label, link in message.actions.items())
    kind = apprise.NotifyType.WARNING if message.technical else apprise.NotifyType.FAILURE
    try:
        plugin = load_plugin(_dressed(url, message))
        body = message.body
        # An SMS is cut at its limit, and half a link is of no use.
        if links and len(f"{message.title}\n{body}\n\n{links}") <= plugin.body_maxlen:
            body += f"\n\n{links}"
        elif links:
            body += f"\n{links.splitlines()[0]}"
            plugin.overflow_mode = apprise.OverflowMode.SPLIT
        sender = apprise.Apprise(asset=ASSET)
        sender.add(plugin)
        result = sender.notify(
            body,
            " ".join(message.title.split()),
            kind if message.urgent else apprise.NotifyType.INFO,
            body_format=apprise.NotifyFormat.TEXT,
            log_level=logging.WARNING,
        )
    except Exception as error:
        return f"{type(error).__name__} in the channel's driver"
    with result:
        if result:
            return ""
        cause = " ".join(entry.message for entry in result.logs()) or "the service did not take it"
    for secret in re.findall(r"[^/:@?&=]{8,}", url.partition("://")[2]):
        if secret != plugin.host:
            cause = cause.replace(secret, "…")
    return cause[:300]
