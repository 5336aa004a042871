"""Tries every method and channel on a patient's EEG, and makes a profile of the best."""

from collections.abc import Iterable, Sequence

from onsetwatch.detectors.confirmer.model import Model
from onsetwatch.limits import require_range
from onsetwatch.profiles import check_profile
from onsetwatch.scoring import Score
from onsetwatch.v1 import report_pb2 as pb
from tuning_service.fitting.choices import can_show, rank_choices
from tuning_service.fitting.comparison import score_recording
from tuning_service.fitting.fitters import FITTERS
from tuning_service.fitting.fitters.operating_point import over_budget
from tuning_service.fitting.fitters.protocol import Training
from tuning_service.fitting.labelled import (
    Excerpt,
    LabelledRecording,
    TuningError,
    cut,
    shared_channels,
)
from tuning_service.fitting.scores import to_message
from tuning_service.fitting.validation import Plan, run_trials
from tuning_service.fitting.workers import Workers

DEFAULT_FALSE_ALARMS_PER_DAY = 2
_FEW_SEIZURES = 3


def check_options(options: pb.TuningOptions) -> None:
    for method in options.methods:
        if method not in FITTERS:
            raise TuningError(f"there is no method {method!r}; choose from {', '.join(FITTERS)}")
    require_range("false_alarms_per_day", options.false_alarms_per_day, 0, 1000)
    for span in [*options.seizure_segments, *options.background_segments]:
        require_range("a training segment's length", span.end_seconds - span.start_seconds, 2, 600)


def budget_of(options: pb.TuningOptions) -> float:
    given = options.HasField("false_alarms_per_day")
    return options.false_alarms_per_day if given else DEFAULT_FALSE_ALARMS_PER_DAY


def tune(
    recordings: Sequence[LabelledRecording],
    options: pb.TuningOptions | None = None,
    workers: Workers | None = None,
    model: Model | None = None,
) -> pb.TuningResult:
    options = options or pb.TuningOptions()
    check_options(options)
    excerpts = [excerpt for labelled in recordings for excerpt in cut(labelled)]
    if not any(excerpt.seizures for excerpt in excerpts):
        raise TuningError("there is no labelled seizure to fit on; tuning needs at least one")
    plan = Plan.of(excerpts, shared_channels(recordings, options.channels))
    budget = budget_of(options)
    seizures = _resolve(options.seizure_segments, recordings)
    background = _resolve(options.background_segments, recordings)
    recipe = Training(
        (),
        plan.channels,
        budget,
        seizures,
        background,
        options.paper,
        options.pef_difference,
        model,
    )
    trials = run_trials(
        plan, list(dict.fromkeys(options.methods or FITTERS)), recipe, workers or Workers()
    )

    ranked = rank_choices(plan, trials, budget, paper=options.paper)
    if not ranked:
        raise TuningError(f"nothing could be fitted: {trials[0].failure}")
    best = ranked[0]
    # A fit that fails on new seizures is still worth seeing; one that finds nothing is not.
    refound = (score_recording(e, best.profile).found for e in recordings if e.seizures)
    if not best.score.found and not any(refound):
        raise TuningError(
            "nothing that was fitted finds any of the seizures; check the labels and the signal"
        )
    check_profile(best.profile)
    result = pb.TuningResult(profile=best.profile, cautions=_cautions(plan, best.score, budget))
    detailed = set()
    for choice in ranked:
        trial = choice.trial
        candidate = result.candidates.add(
            method=choice.method,
            channel=trial.channel,
            score=to_message(choice.score, _seizure_spans(excerpts)),
            held_out=plan.holds_out,
            chosen=choice is best,
        )
        if choice.method == trial.method not in detailed and trial.final:
            detailed.add(trial.method)
            candidate.detector.CopyFrom(trial.final)
            candidate.diagnostics.CopyFrom(trial.diagnostics)
    for trial in trials:
        if trial.failure:
            result.candidates.add(method=trial.method, channel=trial.channel, failure=trial.failure)
    return result


def _resolve(spans: Iterable[pb.Span], recordings: Sequence[LabelledRecording]) -> list[pb.Span]:
    """A user may name a recording by the end of its path."""
    resolved = []
    for span in spans:
        matches = [e for e in recordings if f"/{e.name}".endswith(f"/{span.recording}")]
        if len(matches) != 1:
            raise TuningError(f"{span.recording!r} names {len(matches)} of the recordings, not one")
        if not 0 <= span.start_seconds < span.end_seconds <= matches[0].recording.duration:
            raise TuningError(
                f"the segment from {span.start_seconds:g} s to {span.end_seconds:g} s lies outside "
                f"{span.recording}, which lasts {matches[0].recording.duration:g} s"
            )
        resolved.append(
            pb.Span(
                recording=matches[0].name,
                start_seconds=span.start_seconds,
                end_seconds=span.end_seconds,
            )
        )
    return resolved


def _seizure_spans(excerpts: Sequence[Excerpt]) -> list[pb.Span]:
    return [
        pb.Span(
            recording=excerpt.labelled.name,
            start_seconds=excerpt.span.start + seizure.start,
            end_seconds=excerpt.span.start + seizure.end,
        )
        for excerpt in excerpts
        for seizure in excerpt.seizures
    ]


def _cautions(plan: Plan, best: Score, budget: float) -> list[str]:
    cautions = []
    if not plan.holds_out:
        cautions.append(
            "There is too little data to tell how well it finds new seizures: none could be held "
            "out, so the scores are those of the EEG that it was fitted on."
        )
    elif best.seizures < _FEW_SEIZURES:
        cautions.append(f"{best.seizures} seizures are too little data to tell the methods apart.")
    if best.missed:
        cautions.append(
            f"Even the best candidate missed {best.missed} of {best.seizures} seizures."
        )
    hours = best.background_seconds / 3600
    if over_budget(best, budget):
        cautions.append(
            f"It raised {best.false_alarms} false alarm(s) in {hours:.2f} h, "
            f"which is over the budget of {budget:g} a day."
        )
    elif not can_show(budget, best):
        cautions.append(
            f"{hours:.2f} h without seizures is too little data to tell whether false alarms stay "
            f"within {budget:g} a day"
            + (f"; that takes at least {72 / budget:.0f} h." if budget else ".")
        )
    if plan.holds_out:
        cautions.append(
            "The winner was picked by these same scores, so its own are on the kind side."
        )
    return cautions
