"""Answers from away: ntfy's buttons post to a topic that the server follows, not to its port."""

import logging
from contextlib import suppress
from dataclasses import replace

from sqlalchemy import select
from sqlalchemy.exc import IntegrityError

from alert_service.actions import answers
from alert_service.actions.transactions import AlertTransactions
from alert_service.delivery import channels, ntfy
from alert_service.delivery.reply_topic import ReplyTopic
from alert_service.model.kinds import Purpose
from alert_service.model.patients import Channel
from alert_service.people.access import digest
from alert_service.people.channel_urls import NTFY, NtfyServer, server_of
from alert_service.people.links import Action, Grant, Links
from alert_service.storage.schema import UsedReply
from alert_service.wording.messages import Message
from onsetwatch.errors import OnsetwatchError
from onsetwatch.runtime.site import Site

log = logging.getLogger(__name__)


class Replies:
    def __init__(self, site: Site, transactions: AlertTransactions, links: Links) -> None:
        self._transactions = transactions
        self._links = links
        # With a key of their own, so that one which is read on the topic opens no page.
        self._tokens = Links(site.key("replies"), "", transactions.clock)
        self._topic = f"onsetwatch-answers-{site.key('reply topic')[:32]}"
        self._is_on = site.settings.answers_through_ntfy
        self._followed: dict[NtfyServer, ReplyTopic] = {}

    def follow_channels(self) -> None:
        """Call it after each change."""
        query = select(Channel.url).where(Channel.label.startswith(NTFY)).order_by(Channel.id)
        with self._transactions.database.read() as session:
            urls = session.scalars(query).all() if self._is_on else []
        servers = {server: server for server in map(server_of, urls) if server}  # the newest login
        for server in self._followed.keys() - servers.keys():
            self._followed.pop(server).stopping.set()
        for server in servers.values():
            if server not in self._followed:
                self._followed[server] = ReplyTopic(server, self._topic, self._on_reply)
                self._followed[server].start()
            self._followed[server].server = server

    def stop(self) -> None:
        for topic in self._followed.values():
            topic.stopping.set()

    def topic_for(self, url: str) -> ReplyTopic | None:
        """If answers from that channel can come through ntfy now."""
        topic = self._followed.get(server) if (server := server_of(url)) else None
        return topic if topic and topic.works else None

    def send(self, url: str, message: Message) -> str:
        """As `channels.send`. Where the topic does not work, the buttons call the server itself."""
        if (server := server_of(url)) and (starting := self._followed.get(server)):
            starting.await_start()
        if topic := self.topic_for(url):
            with suppress(OnsetwatchError):
                replies = {label: self._reply(link) for label, link in message.actions.items()}
                message = ntfy.with_hint(replace(message, reply_url=topic.url, replies=replies))
        return channels.send(url, message)

    def _reply(self, link: str) -> str:
        return self._tokens.token(self._links.read(link.split("/")[-2]))

    def _on_reply(self, text: str, post_id: str) -> None:
        try:
            grant = self._tokens.read(text)
            # The same button may be pressed for another dose, which must not be lost in silence.
            is_new_dose = grant.action is Action.GIVEN and self._use(text + post_id, grant)
            if self._use(text, grant):
                answers.carry_out(self._transactions, grant)
            elif is_new_dose:
                self._transactions.ask_back(grant.alert_id, grant.person_id, Purpose.DOSE_QUESTION)
        except OnsetwatchError:  # a stranger's, or expired
            pass
        except Exception:
            log.exception("could not carry out an answer")

    def _use(self, text: str, grant: Grant) -> bool:
        """False if it has been used before."""
        try:
            with self._transactions.database.write() as session:
                session.add(UsedReply(token_hash=digest(text), alert_id=grant.alert_id))
        except IntegrityError:
            return False
        return True
