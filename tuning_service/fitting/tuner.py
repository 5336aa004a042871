"""Makes a profile for one patient from their labelled EEG."""

from collections.abc import Sequence

from onsetwatch.parallel.workers import Workers
from onsetwatch.profiles import check_profile
from onsetwatch.v1 import report_pb2 as pb
from onsetwatch.v1.device_pb2 import Cause
from tuning_service.causes import TuningError, cause, in_english
from tuning_service.fitting.choosing.adjusted import tune_adjusted
from tuning_service.fitting.choosing.alone import tune_alone
from tuning_service.fitting.choosing.options import (
    budget_of,
    builds_on_built_in,
    check_options,
    resolved,
    segments_of,
    setting_of,
)
from tuning_service.fitting.examples.labelled import LabelledRecording, latest_headset
from tuning_service.fitting.examples.reference import TunableModel, shipped_for_tuning
from tuning_service.fitting.examples.sampling import take_sample
from tuning_service.fitting.scoring.budget import seconds_to_show
from tuning_service.fitting.scoring.replays import Replays
from tuning_service.fitting.scoring.scores import from_message, rate_in

_FEW_SEIZURES = 3


def tune(
    recordings: Sequence[LabelledRecording],
    options: pb.TuningOptions | None = None,
    workers: Workers | None = None,
    model: TunableModel | None = None,
    replays: Replays | None = None,
    *,
    show_every_method: bool = False,
) -> pb.TuningResult:
    """`recordings` are oldest first. `show_every_method` adds to the report, and to the cost; the
    profile is the same."""
    options = options or pb.TuningOptions()
    check_options(options)
    workers, replays = workers or Workers(), replays or Replays(setting_of(options))
    recordings = [labelled for labelled in recordings if not labelled.is_repeat]
    is_adjusted = builds_on_built_in(options)
    # An adjustment names no channel, so it can learn from the seizures of every headset.
    any_headset = is_adjusted and not options.channels
    usable = recordings if any_headset else latest_headset(recordings, options.channels)
    options = resolved(options, usable)
    sample = take_sample(usable, segments_of(options))
    if recordings and not sample.excerpts:
        raise TuningError(cause("too-short"))
    if is_adjusted:
        model = model or shipped_for_tuning()
        result = tune_adjusted(
            sample, options, model, replays, workers, show_every_method=show_every_method
        )
    else:
        result = tune_alone(sample, options, replays, workers)
    check_profile(result.profile)
    best = result.candidates[0]
    cautions = _on_seizures(best, is_adjusted=is_adjusted)
    cautions += _on_false_alarms(best.score, budget_of(options))
    if others := len(recordings) - len(usable):
        cautions.append(cause("other-channels", count=others))
    add_cautions(result, cautions)
    return result


def add_cautions(result: pb.TuningResult, cautions: Sequence[Cause]) -> None:
    """Both as codes and in words."""
    result.caution_causes.extend(cautions)
    result.cautions.extend(map(in_english, cautions))


def _on_seizures(best: pb.Candidate, *, is_adjusted: bool) -> list[Cause]:
    score, cautions = from_message(best.score), []
    if is_adjusted:
        if not score.seizures:
            cautions.append(cause("no-seizure-confirmed"))
        elif not best.held_out:
            cautions.append(cause("fitted-on-these"))
    else:
        if best.held_out and score.seizures < _FEW_SEIZURES:
            cautions.append(cause("few-seizures", count=score.seizures))
        cautions.append(cause("picked-by-scores" if best.held_out else "none-held-out"))
        cautions.append(cause("no-safety-nets"))
    if score.missed:
        cautions.append(cause("best-missed", missed=score.missed, count=score.seizures))
    return cautions


def _on_false_alarms(score: pb.Score, budget: float) -> list[Cause]:
    rate = rate_in(score)
    values = {"hours": f"{rate.seconds / 3600:.2f}", "budget": f"{budget:g}"}
    if rate.over(budget):
        return [cause("over-budget", count=max(1, round(rate.false_alarms)), **values)]
    if rate.can_show(budget):
        return []
    if not budget:
        return [cause("never-enough-hours", **values)]
    return [cause("few-hours", needed=f"{seconds_to_show(budget) / 3600:.0f}", **values)]
