"""Holds a backup against the present server: what a restore carries forward, and what it loses.

What has happened since the backup, and what becomes of it:

- A patient was erased, a device or token revoked, a role changed, a link ended, or a person,
  channel or step removed: it stands. The folder `ledger` records these, with no names.
- A device got a new credential, or `site.toml` or a certificate changed: it stands.
- A device got another profile: the server takes it up if the backup has it. Otherwise the device
  keeps it, automatic approval is turned off, and the administrator is told.
- A patient, person, channel, step or device was added: it is lost. Such a device is shut out and
  chirps, and the administrator is told.
- Alarms, answers, verdicts, nights, passwords, care plans: they are lost, since a device deletes
  what the server has confirmed. An alarm that was unanswered in the backup rings again. Every pause
  ends.
- EEG was stored: it is set aside.
"""

from collections import Counter
from pathlib import Path

from onsetwatch.runtime import credentials, ledger
from onsetwatch.runtime.backups.snapshot import rows
from onsetwatch.runtime.ledger import Act, Decision, subject_of
from onsetwatch.runtime.site import Site

WITH_NO_SERVER = [
    "Nothing here knows what has happened since. Whoever was erased or removed since then is back,",
    "and so is each device that was revoked: do that again. All that was added since is lost.",
]
OF_ANOTHER_SERVER = ["The folder holds a server with another secret. All of it is set aside."]
_ALWAYS = [
    "any change since then to a care plan, a setting, a password, a verdict or the diary",
    "the nights and the tuning since then; a device keeps the profile that it runs",
]
_AUDITED_AS = {
    Act.ERASED: "erased a patient",
    Act.REMOVED_PERSON: "removed a person",
    Act.REMOVED_CHANNEL: "removed a channel",
    Act.REMOVED_STEP: "removed a step",
    Act.REVOKED: "revoked a device",
}
_Roster = dict[tuple[Act, str], str]
"""All that a store holds, in words, by the act that would remove it and that act's subject."""


def _roster(site: Site, snapshot: Path) -> _Roster:
    def table(name: str, *columns: str) -> list[tuple[str, ...]]:
        return rows(snapshot, f"alert_{name}", *columns)

    names = {row[0]: row[1] for row in table("patients", "id", "name")}
    logins = {row[0]: row[1] for row in table("people", "id", "login")}
    roster: dict[tuple[str, ...], str] = {}
    roster |= {(Act.ERASED, id): f"the patient {name} ({id})" for id, name in names.items()}
    roster |= {(Act.REMOVED_PERSON, id): f"the person {login}" for id, login in logins.items()}
    urls = {"": ""}
    for id, person, url, label in table("channels", "id", "person_id", "url", "label"):
        urls[id] = url
        roster[Act.REMOVED_CHANNEL, person, url] = f"the channel {label} of {logins[person]}"
    for patient, person, channel in table("steps", "patient_id", "person_id", "channel_id"):
        words = f"the step that rings {logins[person]} for {names[patient]}"
        roster[Act.REMOVED_STEP, patient, person, urls[channel]] = words
    for id, patient, revoked in table("devices", "id", "patient_id", "revoked"):
        if revoked in ("0", "f"):
            roster[Act.REVOKED, id] = f"the device {id} of {names[patient]}"
    return {(Act(act), subject_of(site, *parts)): words for (act, *parts), words in roster.items()}


def decided_without_ledger(
    site: Site, saved: Path, present: Path, known: list[Decision]
) -> list[Decision]:
    """The removals that the present server shows, and that its ledger does not.

    What the present store lacks was removed only if its audit trail tells of such a removal after
    the backup: it may itself have come from an older one.
    """
    stored = rows(present, "alert_decisions", "id", "act", "subject")
    seen = {id for (id,) in rows(saved, "alert_decisions", "id")} | {each.id for each in known}
    found = [
        Decision(id, Act(act), subject) for id, act, subject in sorted(stored) if id not in seen
    ]
    accounted = Counter(each.act for each in known + found)
    saved_at = max((float(at) for (at,) in rows(saved, "alert_audit", "at")), default=0)
    later = Counter(
        action
        for at, actor, action in rows(present, "alert_audit", "at", "actor", "action")
        if float(at) > saved_at and actor != ledger.REPEATER
    )
    before, now = _roster(site, saved), _roster(site, present)
    gone = before.keys() - now.keys() - ledger.standing(known + found)
    enrolled = {subject_of(site, id) for id in credentials.device_ids(site)}
    # A store that can be read says so itself, and a restore also withdraws credentials.
    has_only_credentials = (site.folder / "devices").exists() and not now
    for act, subject in sorted(gone):
        is_audited = later[_AUDITED_AS[act]] > accounted[act]
        is_shut_out = act is Act.REVOKED and has_only_credentials and subject not in enrolled
        if is_audited or is_shut_out:
            found.append(Decision.new(act, subject))
    return found


def of_a_restore(site: Site, saved: Path, present: Path, decided: list[Decision]) -> list[str]:
    """As lines for a person. `saved` and `present` are snapshots."""
    before, now, standing = _roster(site, saved), _roster(site, present), ledger.standing(decided)
    carried = [words for key, words in before.items() if key in standing]
    lost = [words for key, words in now.items() if key not in before or key in standing]
    if rows(present, "alert_schema_version"):
        seizures = set(rows(present, "alert_alerts", "id", "kind"))
        seizures -= set(rows(saved, "alert_alerts", "id", "kind"))
        if count := sum(kind == "SEIZURE" for _, kind in seizures):
            lost.append(f"{count} seizure alarms and warnings, which the devices no longer hold")
    else:
        lost.append(
            "every patient, person, device and alarm since then; the store cannot say which"
        )
    recordings = set(rows(saved, "tuning_recordings", "id"))
    if count := sum((path.name,) not in recordings for path in site.folder.glob("eeg/*/*")):
        lost.append(f"{count} recordings of EEG, whose files are set aside")
    lines = ["These stay erased, removed or revoked:", *(f"  {w}" for w in carried)] * bool(carried)
    lines += ["These cannot be carried forward:", *(f"  {w}" for w in lost + _ALWAYS)]
    unrung = _with_nobody_to_ring(site, saved, before.keys() - standing)
    return lines + [f"Nobody will be rung for {name} until you add a caregiver." for name in unrung]


def _with_nobody_to_ring(site: Site, saved: Path, kept: set[tuple[Act, str]]) -> list[str]:
    """The names of the patients who are left with no step that has a channel."""

    def is_kept(act: Act, *parts: str) -> bool:
        return (act, subject_of(site, *parts)) in kept

    channels = rows(saved, "alert_channels", "id", "person_id", "url")
    steps = rows(saved, "alert_steps", "patient_id", "person_id", "channel_id")
    rung = {
        patient
        for patient, person, only in steps
        for id, owner, url in channels
        if owner == person
        and only in ("", id)
        and is_kept(Act.REMOVED_PERSON, person)
        and is_kept(Act.REMOVED_CHANNEL, person, url)
        and is_kept(Act.REMOVED_STEP, patient, person, url if only else "")
    }
    patients = rows(saved, "alert_patients", "id", "name")
    return [name for id, name in patients if is_kept(Act.ERASED, id) and id not in rung]
