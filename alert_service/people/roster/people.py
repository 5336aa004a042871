"""Adds, changes and removes people, with their channels and links."""

import re

from sqlalchemy import ColumnElement, String, cast, select

from alert_service.language.choosing import check_language
from alert_service.language.speech import N_, _
from alert_service.model.base import new_id
from alert_service.model.patients import (
    Channel,
    Patient,
    Person,
    Role,
)
from alert_service.model.seen import NO_VALUES, Values, require_as_seen
from alert_service.model.zones import EarlierZones
from alert_service.people import channel_urls
from alert_service.people.roster.changes import Changes
from alert_service.people.settings import (
    check_name,
    check_zone,
    machine_zone,
)
from alert_service.storage.audit import differences
from alert_service.storage.queries import (
    lock_patient,
    unused_id,
)
from alert_service.storage.schema import Invitation
from onsetwatch.errors import NotFoundError, OnsetwatchError
from onsetwatch.runtime.ledger import Act, subject_of


class PersonChanges(Changes):
    def find_person(self, login: str) -> Person | None:
        return self.session.scalar(select(Person).filter_by(login=login.strip().lower()))

    def person(self, login: str) -> Person:
        if not (person := self.find_person(login)):
            raise NotFoundError(_("there is nobody with the login {login}", login=repr(login)))
        return person

    def save_person(
        self,
        login: str,
        name: str | None = None,
        role: Role | None = None,
        time_zone: str | None = None,
        language: str | None = None,
        seen: Values = NO_VALUES,
    ) -> Person:
        """Add the person, or change what is not None."""
        if not re.fullmatch(r"\w[\w.@+-]{0,99}", login.strip()):
            raise OnsetwatchError(_("a login must be 1 to 100 letters, digits or . @ + - _"))
        given = {"name": name, "role": role, "time_zone": time_zone, "language": language}
        if person := self.find_person(login):
            self.session.refresh(person, with_for_update={"key_share": True})
            before = {key: getattr(person, key) for key in given}
            require_as_seen(before, seen, {k: v for k, v in given.items() if v is not None})
        else:
            before, name = {}, name or login
            zone = time_zone or machine_zone()
            person = Person(login=login.strip().lower(), role=Role.CAREGIVER, time_zone=zone)
        if role and role is not person.role:
            self._keep_an_administrator(person)
            person.role = role
            if person.id:
                self._decide(Act.GAVE_ROLE, subject_of(self.site, person.id, role))
                self.withdraw_invitations(Invitation.maker_id == person.id)
        person.name = person.name if name is None else check_name(name)
        if not person.id or time_zone not in (None, person.time_zone):
            person.time_zone = check_zone(time_zone or person.time_zone)
            person.earlier_zones = self._earlier_zones(person.time_zone)
        if language not in (None, person.language):
            person.language = check_language(language or "")
            for patient_id in sorted({step.patient_id for step in person.steps}):
                lock_patient(self.session, patient_id).revision = new_id()  # devices get new texts
        self.session.add(person)
        self.session.flush()
        if changed := differences(before, {key: getattr(person, key) for key in given}):
            action = N_("changed a person") if before else N_("added a person")
            self.audit(action, None, person.login, changed)
        return person

    def _earlier_zones(self, zone: str) -> EarlierZones:
        """Whoever joins a family that has moved sees its past as it does."""
        query = select(Patient.earlier_zones).filter_by(bedtime_zone=zone)
        moved = query.where(cast(Patient.earlier_zones, String) != "[]")
        return max(self.session.scalars(moved), key=len, default=[])

    def remove_person(self, login: str) -> None:
        person = self.person(login)
        if not self.is_repeating:
            self._keep_an_administrator(person)
        self._decide(Act.REMOVED_PERSON, subject_of(self.site, person.id))
        with self._changing_steps(step.patient_id for step in person.steps):
            self.session.delete(person)
        self.audit(N_("removed a person"), None, person.login)

    def _keep_an_administrator(self, person: Person) -> None:
        every = select(Person.id).filter_by(role=Role.ADMINISTRATOR).with_for_update(key_share=True)
        if person.role is Role.ADMINISTRATOR and len(self.session.scalars(every).all()) == 1:
            raise OnsetwatchError(_("there must be at least one administrator"))

    def withdraw_invitations(self, which: ColumnElement[bool]) -> None:
        query = select(Invitation).where(which, ~Invitation.is_used)
        for invitation in self.session.scalars(query.with_for_update()).all():
            self._decide(Act.ENDED_LINK, subject_of(self.site, invitation.token_hash))
            whose = invitation.person.login if invitation.person else invitation.name
            self.audit(N_("ended a link"), invitation.patient_id, whose)
            self.session.delete(invitation)

    def use_invitation(self, invitation: Invitation, person: Person) -> None:
        invitation.person, invitation.is_used = person, True
        self._decide(Act.ENDED_LINK, subject_of(self.site, invitation.token_hash))

    def add_channel(self, person: Person, url: str) -> Channel:
        url = channel_urls.completed(url)
        if not (channel := next((c for c in person.channels if c.url == url), None)):
            label = channel_urls.describe(url)
            channel = Channel(id=unused_id(self.session, Channel), url=url, label=label)
            channel.phone_kind = channel_urls.phone_kind(url)
            with self._changing_steps(step.patient_id for step in person.steps):
                person.channels.append(channel)
            self._put_back(subject_of(self.site, person.id, url))
            self.audit(N_("added a channel"), None, f"{person.login}: {channel.label}")
        return channel

    def remove_channel(self, channel_id: int) -> None:
        if not (channel := self.session.get(Channel, channel_id)):
            raise NotFoundError(_("there is no such channel"))
        self._decide(Act.REMOVED_CHANNEL, subject_of(self.site, channel.person_id, channel.url))
        self.audit(N_("removed a channel"), None, f"{channel.person.login}: {channel.label}")
        with self._changing_steps(step.patient_id for step in channel.person.steps):
            self.session.delete(channel)
