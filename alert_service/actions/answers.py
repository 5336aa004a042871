"""Carries out an answer that comes from a notification, by a link or through ntfy."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from alert_service.actions.medicines import can_take_a_dose, follows_a_dose
from alert_service.actions.transactions import AlertTransactions
from alert_service.language.speech import _
from alert_service.model.alerts import Alert, Seizure
from alert_service.model.escalation import can_be_paused, is_test_of_one_phone
from alert_service.model.faults import SNOOZE_MINUTES
from alert_service.model.kinds import EQUIPMENT_KINDS, JUDGED_KINDS, Kind, Level, Purpose, Verdict
from alert_service.model.patients import Person
from alert_service.model.seen import StaleError, Values
from alert_service.model.states import State
from alert_service.people.access import User
from alert_service.people.links import Action, Grant
from alert_service.storage.queries import unanswered_alike
from onsetwatch.errors import NotFoundError

PAUSE_MINUTES = 30


def actions_for(alert: Alert, now: float) -> list[Action]:
    """The answers that fit it now. Where a channel has few buttons, the first get them."""
    is_for_all = not is_test_of_one_phone(alert)
    is_confirmed = alert.verdict is Verdict.SEIZURE
    # Not flat EEG, of which nobody should dispose from their bed.
    is_about_wearing = alert.kind.blinding or alert.kind is Kind.BAD_SIGNAL
    may_be_off = is_about_wearing and alert.kind is not Kind.BROKER_LOST
    fits = {
        Action.ACKNOWLEDGE: True,
        # Not for a confirmed seizure, which one sleepy tap must not take out of the diary.
        Action.FALSE_ALARM: alert.kind in JUDGED_KINDS and is_for_all and not is_confirmed,
        Action.OVER: alert.state is State.OUT_OF_SIGHT
        or (is_confirmed and alert.state is State.GOING_ON),
        Action.PAUSE: alert.kind is Kind.SEIZURE and can_be_paused(alert),
        Action.GIVEN: alert.level is Level.EMERGENCY and can_take_a_dose(alert, now),
        Action.SNOOZE: alert.kind in EQUIPMENT_KINDS,
        Action.OFF: may_be_off and not alert.patient.is_night(now),
        Action.SKIP_TONIGHT: may_be_off and alert.patient.is_night(now),
    }
    offered = [action for action, is_offered in fits.items() if is_offered]
    if fits[Action.OVER] and fits[Action.GIVEN]:  # ntfy has three buttons
        offered.sort(key=lambda action: action is Action.FALSE_ALARM)
    return offered


def is_left_to_do(session: Session, grant: Grant, alert: Alert, now: float) -> bool:
    """Whether the button would still do anything."""
    is_open = alert.state is not State.CLOSED
    match as_of_now(grant.action, alert, now):
        case Action.ACKNOWLEDGE_ALL:
            return bool(unanswered_alike(session, alert, grant.person_id))
        case Action.FALSE_ALARM | Action.DENY:
            return alert.verdict is not Verdict.FALSE_ALARM
        case Action.GIVEN:
            return can_take_a_dose(alert, now)
        case Action.CONFIRM:
            return alert.verdict is not Verdict.SEIZURE
        case Action.OVER:
            return alert.unanswered or alert.state in (State.GOING_ON, State.OUT_OF_SIGHT)
        case Action.PAUSE:
            is_paused = alert.patient.paused_until > now + 60 * (PAUSE_MINUTES - 1)
            return alert.kind is Kind.SEIZURE and not is_paused
        case Action.SNOOZE:
            is_snoozed = (alert.step_at or 0) > now + 60 * (SNOOZE_MINUTES - 1)
            return is_open and (alert.unanswered or not is_snoozed)
        case Action.OFF | Action.SKIP_TONIGHT:
            return is_open and not (alert.device and alert.device.off_since)
    return alert.unanswered


def _would_undo(session: Session, grant: Grant, alert: Alert) -> bool:
    """Whether something has been said or seen since the notification, which the button ignores."""
    is_going_on = alert.state in (State.GOING_ON, State.OUT_OF_SIGHT)
    has_gone_on = (
        isinstance(alert, Seizure)
        and alert.dismissed_seconds > 0
        and alert.started_at + alert.dismissed_seconds > grant.made_at - 1e-3
    )
    match grant.action:
        case Action.FALSE_ALARM:
            return alert.verdict is Verdict.SEIZURE or has_gone_on
        case Action.CONFIRM | Action.DENY:
            return alert.verdict is not None or is_going_on
        case Action.OVER:
            return has_gone_on
        case Action.GIVEN:
            return follows_a_dose(session, alert.patient, grant.made_at)
        case Action.PAUSE:
            return alert.patient.paused_until > grant.made_at
        case Action.OFF | Action.SKIP_TONIGHT:
            notices = select(Alert.id).filter_by(patient_id=alert.patient_id, kind=Kind.HEADSET_OFF)
            return bool(session.scalar(notices.where(Alert.ended_at > grant.made_at).limit(1)))
    return False


def version_of(action: Action, alert: Alert) -> str:
    """Of all that the button could undo. A link's page sends it back with its press."""
    patient = alert.patient
    match action:
        case Action.FALSE_ALARM | Action.DENY | Action.CONFIRM | Action.OVER:
            verdict = alert.verdict if action != Action.OVER else ""
            return f"{verdict} {alert.dismissed_seconds if isinstance(alert, Seizure) else 0}"
        case Action.PAUSE:
            return f"{patient.paused_until}"
        case Action.GIVEN:
            return repr(patient.dosed_at)
        case Action.OFF | Action.SKIP_TONIGHT:
            return f"{[device.off_since for device in patient.devices]}"
    return "any"


def as_of_now(action: Action, alert: Alert, now: float) -> Action:
    """A button from before bedtime must not silence the night."""
    return Action.SNOOZE if action is Action.OFF and alert.patient.is_night(now) else action


def open_grant(session: Session, grant: Grant) -> tuple[User, Alert]:
    """It is void once the person may no longer see the patient."""
    person = session.get(Person, grant.person_id)
    if not person:
        raise NotFoundError(_("this link is not valid"))
    user = User.of(person)
    return user, user.alert(session, grant.alert_id)


def carry_out(transactions: AlertTransactions, grant: Grant, seen: str | None = None) -> bool:
    """As the person for whom the link was signed. Gives False if they must look again first.

    `seen` is the `version_of` on the link's page. A notification's own button has none.
    """
    with transactions.database.read() as session:
        user, alert = open_grant(session, grant)
        is_left = is_left_to_do(session, grant, alert, now := transactions.clock())
        action = as_of_now(grant.action, alert, now)
        if seen is None:
            is_stale = _would_undo(session, grant, alert)
        else:
            is_stale = seen != version_of(grant.action, alert)
        as_read: dict[str, object] = {
            "verdict": alert.verdict,
            "paused_until": alert.patient.paused_until,
        }
        as_read["dosed_at"] = version_of(Action.GIVEN, alert)
    if is_left and is_stale:
        if seen is None and not action.needs_confirming:
            question = Purpose.DOSE_QUESTION if action is Action.GIVEN else Purpose.QUESTION
            transactions.ask_back(alert.id, grant.person_id, question)
        return False
    if is_left:
        try:
            _do(transactions, action, alert, user, as_read)
        except StaleError:
            return carry_out(transactions, grant, seen)
    if alert.kind is Kind.TEST:
        _note_proof(transactions, grant)
    return True


def _do(
    transactions: AlertTransactions, action: Action, alert: Alert, user: User, seen: Values
) -> None:
    match action:
        case Action.ACKNOWLEDGE:
            transactions.acknowledge(alert.id, user)
        case Action.ACKNOWLEDGE_ALL:
            transactions.acknowledge_alike(alert.id, user)
        case Action.FALSE_ALARM | Action.DENY:
            transactions.judge(alert.id, Verdict.FALSE_ALARM, user, seen=seen)
        case Action.CONFIRM:
            transactions.judge(alert.id, Verdict.SEIZURE, user, seen=seen)
        case Action.OVER:
            transactions.say_over(alert.id, user)
        case Action.GIVEN:
            transactions.note_dose(alert.id, user, seen)
        case Action.SNOOZE:
            transactions.snooze(alert.id, user)
        case Action.OFF | Action.SKIP_TONIGHT:
            transactions.take_headset_off(
                alert.patient_id, user, alert.device_id, skips_night=action is Action.SKIP_TONIGHT
            )
        case Action.PAUSE:
            transactions.pause(alert.patient_id, PAUSE_MINUTES, user, seen)


def _note_proof(transactions: AlertTransactions, grant: Grant) -> None:
    """If the test went to only one channel of theirs, that one is known to work."""
    with transactions.database.write() as session:
        deliveries = session.get_one(Alert, grant.alert_id).deliveries
        tried = {d.channel for d in deliveries if d.purpose.urgent and d.leased_until}
        theirs = [channel for channel in tried if channel.person_id == grant.person_id]
        if len(theirs) == 1:
            theirs[0].proven_at = transactions.clock()
