"""The table that names the detectors.

To add one:

1. Add its settings to `methods.proto` and to the `oneof` in `Detector`, and run `make generate`.
2. Write `onsetwatch/detectors/NAME.py`: a subclass of `Detector`, built from settings, channel
   names and rate. `measure` does the costly work, `decide` applies the threshold, and `trace` gives
   the score for a picture. Check each setting as you read it. `signal/streaming.py` has the parts
   that carry state across blocks.
3. Write `tuning_service/fitting/fitters/NAME.py` with `fit(training)`. `operating_point.choose`
   sets a threshold and a hold.
4. Add a line to `METHODS`, one to `FITTERS`, and its name to `FITTED`. For the comparison, add a
   case to `stricter` and a colour to `figures.py`, in `side_by_side/`.

The tests of chunking, causality and dead signal then cover it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from google.protobuf.message import Message

from onsetwatch.detectors import line_length, lms_averaging, osorio_frei, pef, plugins, sonf
from onsetwatch.detectors.confirmer import detector as confirmer
from onsetwatch.detectors.confirmer import model as confirmer_model
from onsetwatch.detectors.protocol import Detector
from onsetwatch.errors import ProfileError
from onsetwatch.v1 import profile_pb2


@dataclass(frozen=True)
class Method:
    field: str
    """Its field in the `Detector` message."""
    build: Callable[[Any, Sequence[str], int], Detector[Any]]
    default: Callable[[], Message] | None = None
    """None for a method that must be fitted to a patient before it can run."""
    paper: Callable[[], Message] | None = None


METHODS = {
    "line-length": Method(
        "line_length", line_length.LineLengthDetector, line_length.default, line_length.paper
    ),
    "lms-averaging": Method(
        "lms_averaging",
        lms_averaging.LmsAveragingDetector,
        lms_averaging.default,
        lms_averaging.paper,
    ),
    "osorio-frei": Method(
        "osorio_frei", osorio_frei.OsorioFreiDetector, osorio_frei.default, osorio_frei.paper
    ),
    "sonf": Method("sonf", sonf.SonfDetector),
    "pef-adaboost": Method("pef", pef.PefDetector),
    "pef-svm": Method("pef", pef.PefDetector),
    "confirmer": Method("confirmer", confirmer.build, confirmer_model.default),
}


def plugin_names() -> list[str]:
    """Of the detectors that other packages have installed. None can replace one of `METHODS`."""
    return [name for name in plugins.installed_names() if name not in METHODS]


def find_method(name: str) -> Method:
    """An unknown name is a `ProfileError` that lists the known."""
    if name in METHODS:
        return METHODS[name]
    if name not in (installed := plugin_names()):
        known = ", ".join([*METHODS, *installed])
        raise ProfileError(f"there is no method {name[:70]!r}; choose from {known}")
    return Method("plugin", plugins.PluginDetector, partial(plugins.default, name))


def method_name(entry: profile_pb2.Detector) -> str:
    """As `find_method` takes it, whatever its id."""
    field = entry.WhichOneof("method")
    if field is None:
        raise ProfileError("it names no method that this version knows")
    if field == "plugin":
        return entry.plugin.name
    if field == "pef":
        return "pef-svm" if entry.pef.HasField("svm") else "pef-adaboost"
    return field.replace("_", "-")


def make_entry(name: str, settings: Message, channels: Sequence[str] = ()) -> profile_pb2.Detector:
    """A profile's detector, with the method's name as its id."""
    entry = profile_pb2.Detector(id=name, channels=channels)
    getattr(entry, find_method(name).field).CopyFrom(settings)
    return entry


def build_detector(
    entry: profile_pb2.Detector, channels: Sequence[str], sampling_frequency: int
) -> Detector[Any]:
    """Cold. A bad setting is a `ProfileError` that names the entry."""
    with _named(entry):
        if entry.HasField("plugin"):
            return plugins.PluginDetector(entry.plugin, channels, sampling_frequency)
        method = METHODS[method_name(entry)]
        return method.build(getattr(entry, method.field), channels, sampling_frequency)


def check_detector(
    entry: profile_pb2.Detector, channels: Sequence[str], sampling_frequency: int
) -> None:
    """`channels` is empty if it takes those of the source."""
    if entry.HasField("plugin") and not channels:
        with _named(entry):
            plugins.check_without_source(entry.plugin, sampling_frequency)
    else:
        build_detector(entry, channels or ["any"], sampling_frequency)


@contextmanager
def _named(entry: profile_pb2.Detector) -> Iterator[None]:
    try:
        yield
    except plugins.NotInstalledError:
        raise
    except ProfileError as error:
        raise ProfileError(f"detector {entry.id!r}: {error}") from error
