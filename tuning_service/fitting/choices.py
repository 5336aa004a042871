"""The profiles that a tuning run chooses between: each detector alone, and with the confirmer."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from onsetwatch.detectors import pef
from onsetwatch.profiles import CONFIRM_WITHIN_SECONDS, STRONG_WARNING, WARNING, make_profile
from onsetwatch.scoring import Score
from onsetwatch.v1.profile_pb2 import Condition, Profile
from tuning_service.fitting.fitters.operating_point import mean_delay, over_budget
from tuning_service.fitting.validation import Plan, Trial, score_rule

CONFIRMER = "confirmer"


@dataclass(frozen=True)
class Choice:
    method: str
    trial: Trial
    profile: Profile
    score: Score
    confirmed: bool
    """Whether no fitted detector can raise an alarm without the confirmer."""


def can_show(budget: float, result: Score) -> bool:
    """Even with no false alarm, the 95% bound is 3 in the time observed."""
    return budget * result.background_seconds / 86400 >= 3


def rank_choices(
    plan: Plan, trials: Sequence[Trial], budget: float, *, paper: bool
) -> list[Choice]:
    """Best first: by missed seizures, then false alarms over the budget, then delay.

    On a few minutes of background every detector looks quiet. So while there is too little to show
    the budget, a tie on false alarms goes to the confirmer, which has seen hours of artefacts.
    """
    fitted = [
        trial for trial in trials if trial.final and trial.method not in (WARNING, STRONG_WARNING)
    ]
    fixed = {trial.method: trial for trial in trials if trial.method in (WARNING, STRONG_WARNING)}
    if STRONG_WARNING in fixed and over_budget(
        _choice(plan, [fixed[STRONG_WARNING]]).score, budget
    ):
        del fixed[STRONG_WARNING]  # it fires on something that this patient does often

    def rank(choice: Choice) -> tuple[float, ...]:
        found = choice.score
        unproven = not choice.confirmed and not can_show(budget, found)
        return (
            found.missed,
            over_budget(found, budget),
            unproven,
            mean_delay(found),
            found.false_alarms,
        )

    def choices() -> Iterator[Choice]:
        alone = sorted((_choice(plan, [trial], fixed, paper=paper) for trial in fitted), key=rank)
        yield from alone
        best = {choice.method: choice.trial for choice in reversed(alone)}
        if confirming := best.pop(CONFIRMER, None):
            for trial in best.values():
                for both in (True, False):
                    yield _choice(plan, [trial, confirming], fixed, both=both)

    return sorted(choices(), key=rank)


def _choice(
    plan: Plan,
    trials: Sequence[Trial],
    fixed: dict[str, Trial] | None = None,
    *,
    both: bool = True,
    paper: bool = False,
) -> Choice:
    """`fixed` are the built-in warning, and the strong warning that catches unseen seizures."""
    everything = [*trials, *(fixed or {}).values()]
    entries = [trial.final for trial in everything if trial.final]
    used = {name for entry in entries for name in entry.channels}
    joint = " and " if both else " or "
    description = joint.join(f"{t.method} on {t.channel or 'all channels'}" for t in trials)
    profile = make_profile(entries, [name for name in plan.channels if name in used], description)
    rule, ids = profile.rule, [trial.method for trial in trials]
    del rule.alarm[:]
    for all_of in [ids] if both else [[name] for name in ids]:
        rule.alarm.add(all_of=all_of, within_seconds=CONFIRM_WITHIN_SECONDS * (len(all_of) > 1))
    for name in fixed or ():
        (rule.alarm if name == STRONG_WARNING else rule.warning).append(Condition(all_of=[name]))
    if paper and entries[0].HasField("pef"):
        rule.refractory_seconds = pef.PAPER_REFRACTORY_SECONDS
    result = score_rule(plan, rule, {trial.method: trial.active_ticks for trial in everything})
    return Choice(joint.join(ids), trials[0], profile, result, both and CONFIRMER in ids)
