"""Single methods, each fitted to a patient and scored on EEG that it was not fitted on.

1. The recordings are divided into up to 8 folds, so that each fold has a seizure. If all the
   seizures are in one recording, that is cut into excerpts, and the excerpts are divided.
2. Each method is fitted on each channel, or on those of `--channel`. Line length and LMS averaging
   are also fitted on all channels together.
3. Each is scored on the fold that it did not see, from a cold start.
4. The winner has the fewest missed seizures, then the fewest false alarms over the budget, then the
   shortest mean delay. It is fitted again on all folds.

`--seizure-segment FILE:START-END` and `--background-segment` choose by hand what Osorio-Frei adapts
to and what SONF models. Each seizure segment gives one filter or template.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from onsetwatch.detectors import pef
from onsetwatch.measuring.scoring import total
from onsetwatch.parallel.workers import Workers
from onsetwatch.profiles import make_profile
from onsetwatch.v1 import report_pb2 as pb
from onsetwatch.v1.profile_pb2 import Profile
from tuning_service.causes import TuningError, cause
from tuning_service.fitting.choosing.options import budget_of, fitted_methods
from tuning_service.fitting.choosing.validation import Plan, Trial, held_out_scores, run_trials
from tuning_service.fitting.examples.labelled import shared_channels
from tuning_service.fitting.examples.sampling import Sample
from tuning_service.fitting.fitters.protocol import Training
from tuning_service.fitting.scoring.budget import Rate
from tuning_service.fitting.scoring.ranking import Result, rank_alone
from tuning_service.fitting.scoring.replays import Replays, score_of
from tuning_service.fitting.scoring.scores import to_message


@dataclass(frozen=True)
class Choice:
    trial: Trial
    profile: Profile
    result: Result


def tune_alone(
    sample: Sample, options: pb.TuningOptions, replays: Replays, workers: Workers
) -> pb.TuningResult:
    """Raises `TuningError` unless some fit finds a seizure."""
    if not any(excerpt.seizures for excerpt in sample.excerpts):
        raise TuningError("there is no labelled seizure to fit on; these methods need at least one")
    channels = shared_channels([excerpt.labelled for excerpt in sample.excerpts], options.channels)
    plan = Plan.of(sample.excerpts, channels)
    ranked, candidates = try_methods(plan, options, sample.unstored_seconds, workers)
    if not ranked:
        raise TuningError(cause("nothing-fitted", detail=candidates[0].failure))
    best = ranked[0]
    # A fit that fails on new seizures is still worth seeing; one that finds nothing is not.
    ictal = [excerpt for excerpt in sample.excerpts if excerpt.seizures]
    stage = workers.within(1, 1)
    if not (best.result.score.found or score_of(replays.run(best.profile, ictal, stage)).found):
        raise TuningError(cause("nothing-found"))
    candidates[0].chosen = True
    return pb.TuningResult(profile=best.profile, candidates=candidates)


def try_methods(
    plan: Plan, options: pb.TuningOptions, unstored_seconds: float, workers: Workers
) -> tuple[list[Choice], list[pb.Candidate]]:
    """Best first. The candidates are the same for a report, and then the fits that failed."""
    budget = budget_of(options)
    recipe = Training(
        (),
        plan.channels,
        budget,
        list(options.seizure_segments),
        list(options.background_segments),
        options.paper,
        options.pef_difference,
        options.filter_design,
    )
    trials = run_trials(plan, fitted_methods(options), recipe, workers)
    choices = [_choice(plan, trial, options, unstored_seconds) for trial in trials if trial.final]
    ranked = sorted(choices, key=lambda choice: rank_alone(choice.result, budget))
    failures = [
        pb.Candidate(method=trial.method, channel=trial.channel, failure=trial.failure)
        for trial in trials
        if trial.failure
    ]
    return ranked, _candidates(plan, ranked) + failures


def _choice(plan: Plan, trial: Trial, options: pb.TuningOptions, unstored_seconds: float) -> Choice:
    assert trial.final
    description = f"{trial.method} on {trial.channel or 'all channels'}"
    profile = make_profile([trial.final], trial.final.channels, description)
    if options.paper and trial.final.HasField("pef"):
        profile.rule.refractory_seconds = pef.PAPER_REFRACTORY_SECONDS
    scores = held_out_scores(plan, profile.rule, trial)
    weighted = zip(scores, (excerpt.weight for excerpt in plan.excerpts), strict=True)
    return Choice(trial, profile, Result(total(scores), Rate.of(weighted, unstored_seconds)))


def _candidates(plan: Plan, ranked: Sequence[Choice]) -> list[pb.Candidate]:
    candidates, detailed = [], set()
    for choice in ranked:
        trial = choice.trial
        is_first = trial.method not in detailed
        detailed.add(trial.method)
        candidates.append(
            pb.Candidate(
                method=trial.method,
                channel=trial.channel,
                score=to_message(choice.result, plan.excerpts),
                held_out=plan.holds_out,
                detector=trial.final if is_first else None,
                diagnostics=trial.diagnostics if is_first else None,
            )
        )
    return candidates
