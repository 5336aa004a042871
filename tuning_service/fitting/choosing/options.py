"""Checks a tuning run's options, and fills in their defaults."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.limits import require_range
from onsetwatch.text.numbers import in_digits
from onsetwatch.v1.report_pb2 import Span, TuningOptions
from tuning_service.causes import TuningError
from tuning_service.fitting.design_settings import check_design, with_defaults
from tuning_service.fitting.scoring.budget import DEFAULT_PER_DAY

if TYPE_CHECKING:
    from tuning_service.fitting.examples.labelled import LabelledRecording

FITTED = ("line-length", "lms-averaging", "osorio-frei", "sonf", "pef-adaboost", "pef-svm")
"""The names in `FITTERS`, which the service must not import."""
CONFIRMER = "confirmer"
METHODS = (*FITTED, CONFIRMER)


def check_options(options: TuningOptions) -> None:
    """Refuses what is wrong whatever the recordings are, so that no job starts on it."""
    for method in options.methods:
        if method not in METHODS:
            raise TuningError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    if setting_of(options) not in SETTINGS:
        raise TuningError(
            f"there is no setting {options.setting[:64]!r}; choose from {', '.join(SETTINGS)}"
        )
    require_range("the number of false alarms a day", options.false_alarms_per_day, 0, 1000)
    check_design(with_defaults(options.filter_design, paper=options.paper))
    for span in segments_of(options):
        require_range("a training segment's length", span.end_seconds - span.start_seconds, 2, 600)


def budget_of(options: TuningOptions) -> float:
    """In false alarms a day. A budget of 0 is kept, and only a missing one is the default."""
    given = options.HasField("false_alarms_per_day")
    return options.false_alarms_per_day if given else DEFAULT_PER_DAY


def setting_of(options: TuningOptions) -> str:
    """The one that is named, or else "balanced"."""
    return options.setting or "balanced"


def segments_of(options: TuningOptions) -> list[Span]:
    """Of seizure and background alike. Changing one changes the options."""
    return [*options.seizure_segments, *options.background_segments]


def fitted_methods(options: TuningOptions) -> list[str]:
    """Those of the papers' methods that are asked for, each once; all if none is named."""
    return [name for name in dict.fromkeys(options.methods or FITTED) if name in FITTED]


def builds_on_built_in(options: TuningOptions) -> bool:
    """If not, the result is one method alone, which needs a seizure to be fitted on."""
    return not options.methods or CONFIRMER in options.methods


def resolved(options: TuningOptions, recordings: Sequence["LabelledRecording"]) -> TuningOptions:
    """A user may name a segment's recording by the end of its path. This gives its whole name."""
    copy = TuningOptions.FromString(options.SerializeToString())
    for span in segments_of(copy):
        span.recording = _name_of(span, recordings)
    return copy


def _name_of(span: Span, recordings: Iterable["LabelledRecording"]) -> str:
    matches = [item for item in recordings if f"/{item.name}".endswith(f"/{span.recording}")]
    if len(matches) != 1:
        raise TuningError(f"{span.recording!r} names {len(matches)} of the recordings, not one")
    if not 0 <= span.start_seconds < span.end_seconds <= matches[0].recording.duration:
        raise TuningError(
            f"the segment from {in_digits(span.start_seconds)} s "
            f"to {in_digits(span.end_seconds)} s lies outside "
            f"{span.recording}, which lasts {in_digits(matches[0].recording.duration)} s"
        )
    return matches[0].name
