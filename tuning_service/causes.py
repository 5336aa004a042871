"""What tuning has to say, as codes with values, and in words for gRPC clients and commands.

The web app has its own words for each code, in `alert_service/wording/tuning.py`.
"""

from onsetwatch.errors import NotFoundError, OnsetwatchError
from onsetwatch.text.letters import without_controls
from onsetwatch.v1.device_pb2 import Cause

_MOST_CHARACTERS = 500
WORDS = {
    # Cautions
    "no-seizure-confirmed": "No seizure is confirmed, so nothing shows that it finds this "
    "person's.",
    "fitted-on-these": "It was fitted on these seizures, so expect a little less on new ones.",
    "none-held-out": "There is too little data to tell how well it finds new seizures: none could "
    "be held out, so the scores are those of the EEG that it was fitted on.",
    "few-seizures": "{count} seizures are too little data to tell the methods apart.",
    "picked-by-scores": "The winner was picked by these same scores, so its own are on the kind "
    "side.",
    "no-safety-nets": "It is one method alone, without the built-in profile's safety nets.",
    "best-missed": "Even the best candidate missed {missed} of {count} seizures.",
    "over-budget": "It would have raised about {count} false alarm(s) in {hours} h, which is over "
    "the budget of {budget} a day.",
    "few-hours": "{hours} h without seizures is too little data to tell whether false alarms stay "
    "within {budget} a day; that takes at least {needed} h.",
    "never-enough-hours": "{hours} h without seizures is too little data to tell whether false "
    "alarms stay within 0 a day.",
    "other-channels": "{count} recording(s) with other channels were not learnt from.",
    "headset-changed": "The present headset lacks the chosen channels, so all of its own are used.",
    "unjudged-alarms": "{count} alarm(s) have not been judged, and are not counted as false.",
    "not-compared": "A device runs a profile of its own, which this was not compared with. It was "
    "compared with the built-in profile.",
    "replaces-push": "It replaces what a person has pushed, and keeps none of their values.",
    # Worse in use
    "missed-in-use": "It has missed {count} seizure(s) that profile {before} finds.",
    "noisier-in-use": "It has raised {count} false alarms in {hours} h, where profile {before} "
    "raised {count_before} in {hours_before} h.",
    # A job, as it runs and ends
    **{stage: stage for stage in ("starting", "surveying", "replaying", "fitting", "scoring")},
    "choosing": "choosing channels",
    "reporting": "writing the report",
    "restarting": "waiting to start again",
    "offered": "{description}",
    "nothing-better": "nothing better was found: keep what runs now",
    "cancelled": "cancelled",
    "sensitivity-changed": "the sensitivity was changed",
    "cut-off": "it was cut off {count} times",
    "too-short": "the EEG is too short to learn from",
    "no-shared-channel": "the recordings have no channel in common: {detail}",
    "nothing-fitted": "nothing could be fitted: {detail}",
    "nothing-found": "nothing that was fitted finds any of the seizures; check the labels and the "
    "signal",
    "crashed": "Onsetwatch has made an error, which the tuning service's log describes",
    "failed": "{detail}",
    # Refusals
    "no-eeg": "there is no EEG to learn from yet",
    "no-seizure": "there is no confirmed seizure with EEG; these methods need at least one",
    "job-ended": "the job has already ended",
    "loses-seizures": "profile {version} loses {count} confirmed seizure(s), the first in "
    "{recording}; it needs an override",
    "was-rejected": "profile {version} was rejected; it needs an override",
    "never-ran": "profile {version} has never run; approve it instead",
    "has-run": "profile {version} has run, so it cannot be rejected; roll it back",
    "called-off": "the approval of profile {version} was called off, or its replay failed",
    "not-tuned": "no tuned profile is active; there is nothing to roll back",
    "eeg-not-here": "the EEG has not arrived, or is no longer kept",
    "eeg-gone": "the EEG of that time is no longer kept, or there was none",
    "eeg-on-device": "the EEG of that time is on the device, which is not connected",
    "no-recording": "{patient} has no recording {id}",
    "no-profile": "{patient} has no profile {version}",
    "no-shadow": "{patient} has no shadow",
    # What has changed since the caller looked
    "stale-setting": "the sensitivity has been set to {now} since you looked",
    "stale-active": "profile {now} has become the active one since you looked",
    "stale-rollback": "what it would go back to has changed since you looked",
    "stale-shadow": "the shadow has been started, stopped or replaced since you looked",
    "stale-losses": "it has now missed {now} confirmed seizure(s), which is more than you saw",
    "stale-state": "that profile has been decided on, checked again or replaced since you looked",
    "stale-settings": "how to tune has been changed since you looked",
    "stale-budget": "the false alarms to put up with have been set to {now} a day since you looked",
    "stale-recording": "that EEG has been left out or taken in again since you looked",
    "stale-verdict": "the verdict on that EEG has been changed since you looked",
    "stale-turn": "the rollout has been started, halted or continued since you looked",
    # A push, as it is planned
    "no-device": "No device is enrolled for them. One that is will get it.",
    "not-heard-yet": "Their device has never been heard, so it is taken to run the built-in "
    "profile.",
    "replaces-shadow": "It ends their shadow, profile {version}.",
    "replaces-own-profile": "It replaces the profile that their device's file names.",
    "replaces-tuning": "It replaces profile {version}, which was tuned to them.",
    "approval-turns-manual": "Automatic approval is turned off, so that the tuner does not "
    "replace it.",
    "without-safety-nets": "It lacks the built-in safety nets.",
    "also-replaces": "Another of their devices runs {description}. The worse replay is shown.",
    "does-not-fit": "It does not fit some of their EEG, whose seizures count as lost, and their "
    "device may refuse it: {detail}",
    "lost-as-shadow": "As their shadow, it missed {count} confirmed seizure(s) that raised an "
    "alarm.",
    "replay-failed": "Their EEG could not be replayed; the tuning service's log says why.",
    "loses-newer-seizure": "It loses a seizure that was confirmed after it was planned.",
    "changed-meanwhile": "What they run was changed after it was planned.",
    # Why a rollout has halted
    "devices-refuse": "{count} of the {answered} device(s) that have answered refused it",
    "alarms-jumped": "it has raised {count} alarms, where {expected} would have been usual",
    "first-are-gone": "none of the first patients has it any longer; to continue sends it to all",
    "restored": "the server was restored, and may have forgotten a halt or an undo",
    "halted-by": "{name} halted it",
    # Why a device does not run what it should
    "device-refused": "it refused: {detail}",
    "device-never-heard": "it has never been heard",
    "device-runs-unknown": "it runs a profile that this server does not have, as after a restore",
    "device-away": "it is away, and gets it when it returns",
    "device-not-yet": "it has not taken it yet; a device waits for an event to end",
    "no-shadows": "its software is too old to run a shadow",
    # Refusals of a push or a shadow
    "own-profile-unknown": "the device of {patient} runs a profile that this server does not "
    "have; push a whole profile or a method, with the values",
    "devices-differ": "the devices of {patient} do not run the same; give a setting, a method or a "
    "file to start from",
    "bad-for-patient": "{patient}: {detail}",
    "no-devices": "no patient has a device",
    "still-checking": "the stored EEG is still being replayed",
    "not-started": "the rollout has not been started",
    "was-undone": "the rollout has been undone",
    "plan-outdated": "what {patient} runs has changed since this was planned; plan it again",
    "plan-loses-seizures": "it loses confirmed seizures of {count} patient(s), the first being "
    "{patient}; that must be allowed explicitly",
    "halted-meanwhile": "it has halted since you looked: {detail}",
    "is-live": "profile {version} is the live one, so it cannot be its own shadow",
    "dropped-as-shadow": "a device could not run profile {version} as a shadow; it needs an "
    "override",
    "missed-as-shadow": "as a shadow, profile {version} missed a confirmed seizure that raised an"
    " alarm; it needs an override",
}


def cause(code: str, **values: object) -> Cause:
    """Each value becomes bounded, valid text, since a file's name may be neither."""
    texts = {name: str(value)[:_MOST_CHARACTERS] for name, value in values.items()}
    valid = {name: text.encode(errors="replace").decode() for name, text in texts.items()}
    return Cause(code=code, values=valid)


def printable(text: str, most: int = 100) -> str:
    """Somebody's words, fit to be stored and shown on one line."""
    return without_controls(text[:most]).strip()


def in_english(said: Cause) -> str:
    """In English. A stage of a job that has no words stands for itself."""
    return WORDS.get(said.code, said.code).format_map(said.values)


class CausedError(OnsetwatchError):
    """Its `cause` reaches the web app. Plain text is for what only an engineer will see."""

    def __init__(self, why: Cause | str) -> None:
        super().__init__(why if isinstance(why, str) else in_english(why))
        self.cause = cause("failed", detail=why) if isinstance(why, str) else why


class MissingError(CausedError, NotFoundError):
    """What the request names is not there."""


class RefusedError(CausedError):
    """The request is sound, but things are not in a state that allows it."""


class TuningError(CausedError):
    """There is nothing to fit on, or the fit cannot be made."""
