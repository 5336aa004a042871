"""The hot loops: in C where that was built, otherwise in NumPy. `twins` says what each does."""

import logging

try:
    from onsetwatch.kernels import native as _loops

    NATIVE = True
except ImportError:
    from onsetwatch.kernels import twins as _loops  # type: ignore[no-redef]

    NATIVE = False
    logging.getLogger(__name__).warning(
        "the C kernels are not built in %s, so detection is slower; install a C compiler and "
        "reinstall, or run from outside the clone",
        __path__[0],
    )

enough_reach = _loops.enough_reach
extremes = _loops.extremes
fir = _loops.fir
forest = _loops.forest
iir = _loops.iir
lms = _loops.lms
moments = _loops.moments
powers = _loops.powers
repetition = _loops.repetition
replace_sorted = _loops.replace_sorted
resample = _loops.resample
running_median = _loops.running_median
slope_sums = _loops.slope_sums
