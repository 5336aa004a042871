"""One fitter for each of the papers' methods."""

from collections.abc import Callable
from dataclasses import dataclass

from tuning_service.fitting.fitters import (
    line_length,
    lms_averaging,
    osorio_frei,
    pef,
    sonf,
)
from tuning_service.fitting.fitters.protocol import Fit, Training


@dataclass(frozen=True)
class Fitter:
    fit: Callable[[Training], Fit]
    """Raises `TuningError` if this data does not allow it."""
    takes_many_channels: bool = False


FITTERS = {
    "line-length": Fitter(line_length.fit, takes_many_channels=True),
    "lms-averaging": Fitter(lms_averaging.fit, takes_many_channels=True),
    "osorio-frei": Fitter(osorio_frei.fit),
    "sonf": Fitter(sonf.fit),
    "pef-adaboost": Fitter(pef.fit_adaboost),
    "pef-svm": Fitter(pef.fit_svm),
}
