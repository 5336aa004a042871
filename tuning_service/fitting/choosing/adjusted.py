"""The built-in profile, plus what one patient's evidence supports.

Sooner. The confirmer scores higher on what looks like the start of this patient's seizures. That
takes one seizure, and has its full effect from three. It is tried on the near misses of this
patient and of other people, and must come to fewer false alarms than before.

Quieter. The confirmer scores lower on what looks like this headset's false alarms and near misses.
That takes one false alarm, or nights that point to more than the budget. It must keep every seizure
of the patient, and 98.5% of other people's. If the patient is within the budget already, it must
keep more.

One of the papers' methods, as a further way to alarm. That takes seizures which the confirmer
misses, or nearly all of them found 5 s sooner. Many methods and channels are tried, and one will
look good by luck. So the gain must hold on held-out seizures, and be one that luck would give less
than one time in twenty.

Each adjustment is one linear score, with a floor and a ceiling. The combinations that do no harm
are ranked by missed seizures, then false alarms, then delay.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from onsetwatch.parallel.workers import Workers
from onsetwatch.profiles import default_profile
from onsetwatch.v1 import report_pb2 as pb
from onsetwatch.v1.confirmer_pb2 import Adjustment
from onsetwatch.v1.profile_pb2 import Profile
from tuning_service.fitting.adjusting import quieter, sooner
from tuning_service.fitting.adjusting.evidence import gather
from tuning_service.fitting.choosing import challengers
from tuning_service.fitting.choosing.options import CONFIRMER, budget_of, setting_of
from tuning_service.fitting.examples.doubts import corrected, find_doubts
from tuning_service.fitting.examples.labelled import shared_channels
from tuning_service.fitting.examples.reference import TunableModel
from tuning_service.fitting.examples.sampling import Sample
from tuning_service.fitting.examples.survey import survey
from tuning_service.fitting.scoring import ranking
from tuning_service.fitting.scoring.ranking import Result
from tuning_service.fitting.scoring.replays import Replays, rate_of, score_of
from tuning_service.fitting.scoring.scores import to_message

_AS_BUILT_IN = "as built in"


@dataclass(frozen=True)
class _Variant:
    name: str
    profile: Profile
    result: Result


def tune_adjusted(
    sample: Sample,
    options: pb.TuningOptions,
    model: TunableModel,
    replays: Replays,
    workers: Workers,
    *,
    show_every_method: bool,
) -> pb.TuningResult:
    """Replays each subset of the adjustments, then lets the other methods challenge the best."""
    setting, budget = setting_of(options), budget_of(options)
    built_in = default_profile(setting, model=model)
    built_in.channels[:] = options.channels
    sample, doubts, adjustments = _learn(sample, options, model, workers.within(0, 0.2))

    def tried(name: str, profile: Profile, stage: Workers) -> _Variant:
        replayed = replays.run(profile, sample.excerpts, stage)
        rate = rate_of(replayed, sample.unstored_seconds)
        return _Variant(name, profile, Result(score_of(replayed), rate))

    subsets = [subset for size in range(3) for subset in itertools.combinations(adjustments, size)]
    variants = [
        tried(*_adjust(built_in, subset), workers.within(0.2, 0.6).part(number, len(subsets)))
        for number, subset in enumerate(subsets)
    ]
    has_quieter = [any(a.name == quieter.NAME for a in subset) for subset in subsets]
    ranked = [variants[n] for n in ranking.rank_adjusted([v.result for v in variants], has_quieter)]
    keeps = partial(_keeps_earlier_seizures, sample, replays, workers.within(0.6, 0.65))
    best = next(other for other in ranked if other is variants[0] or keeps(other.profile, built_in))

    replayed = replays.run(best.profile, sample.excerpts, workers)
    contest = challengers.hold_contest(
        replayed, best.result.rate, options, workers.within(0.65, 0.95), always=show_every_method
    )
    if contest.winner:
        name = f"{best.name}, or {contest.winner.id}"
        joined = tried(name, contest.added_to(best.profile), workers.within(0.95, 1))
        if ranking.may_join(joined.result, best.result, budget):
            ranked.append(best := joined)
            doubts = _without_those_found(doubts, to_message(best.result, sample.excerpts))

    result = pb.TuningResult(profile=best.profile, doubts=doubts)
    for variant in [best, *(other for other in ranked if other is not best)]:
        result.candidates.add(
            method=CONFIRMER,
            variant=variant.name,
            score=to_message(variant.result, sample.excerpts),
            held_out=variant is variants[0],
            chosen=variant is best,
        )
    result.candidates[0].detector.CopyFrom(
        next(entry for entry in best.profile.detectors if entry.id == CONFIRMER)
    )
    result.candidates.extend(contest.candidates)
    return result


def _learn(
    sample: Sample, options: pb.TuningOptions, model: TunableModel, workers: Workers
) -> tuple[Sample, list[pb.Doubt], list[Adjustment]]:
    """Gives the sample back with its labels corrected."""
    setting = setting_of(options)
    settings = model.at(setting)
    tasks = [
        (excerpt, shared_channels([excerpt.labelled], options.channels), settings)
        for excerpt in sample.everything
    ]
    surveys = workers.run("surveying", survey, tasks)
    surveyed = list(zip(sample.everything, surveys, strict=True))
    doubts = find_doubts(surveyed, model, settings.threshold)
    sample = sample.relabelled(partial(corrected, doubts=doubts))
    surveyed = list(zip(sample.everything, surveys, strict=True))
    evidence = gather(surveyed, model, settings.threshold, sample.unstored_seconds)
    adjustments = [
        sooner.fit(evidence, model.reference),
        quieter.fit(evidence, model.reference, setting, budget_of(options)),
    ]
    return sample, doubts, [a for a in adjustments if a is not None]


def _adjust(built_in: Profile, adjustments: Sequence[Adjustment]) -> tuple[str, Profile]:
    if not adjustments:
        return _AS_BUILT_IN, built_in
    name = " and ".join(a.name for a in adjustments)
    profile = Profile.FromString(built_in.SerializeToString())
    profile.description = f"{built_in.description}, made {name}"
    entry = next(entry for entry in profile.detectors if entry.id == CONFIRMER)
    entry.confirmer.adjustments.extend(adjustments)
    return name, profile


def _keeps_earlier_seizures(
    sample: Sample, replays: Replays, workers: Workers, profile: Profile, built_in: Profile
) -> bool:
    replayed = replays.run(profile, sample.earlier_seizures, workers)
    missing = [replay for replay in replayed if replay.score.missed]
    before = replays.run(built_in, [replay.excerpt for replay in missing], workers.within(1, 1))
    return not ranking.loses_a_seizure(score_of(missing), score_of(before))


def _without_those_found(doubts: Sequence[pb.Doubt], score: pb.Score) -> list[pb.Doubt]:
    """A seizure that showed nothing to the confirmer is in no doubt once another method sees it."""
    found = [outcome.seizure for outcome in score.seizures if outcome.HasField("delay_seconds")]
    return [d for d in doubts if d.kind != pb.Doubt.KIND_NOTHING_SHOWS or d.label not in found]
