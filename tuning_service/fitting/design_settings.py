"""What Haas et al. leave to the user (section 3.2): its defaults and its limits."""

from onsetwatch.limits import require_range
from onsetwatch.v1.report_pb2 import FilterDesign
from tuning_service.causes import TuningError

_TAPS = 65  # a quarter of a second: scalp seizures are slower than those the 22 taps were for
_PAPER_TAPS = 23  # 22 at 240 Hz
_PAPER_THRESHOLD, _PAPER_HOLD_SECONDS = 22, 0.84


def with_defaults(given: FilterDesign, *, paper: bool) -> FilterDesign:
    """A threshold or hold that is still unset afterwards is to be tuned."""
    design = FilterDesign(taps=_TAPS, low_hz=1, high_hz=58, nfft=512, peak_percentile=85)
    if paper:
        design.taps = _PAPER_TAPS
        design.threshold, design.hold_seconds = _PAPER_THRESHOLD, _PAPER_HOLD_SECONDS
    design.MergeFrom(given)
    return design


def check_design(design: FilterDesign) -> None:
    """Names the first setting that is out of range. Fill in the defaults first."""
    require_range("the filter's taps", design.taps, 8, 256)
    require_range("the filter's nfft", design.nfft, max(128, 2 * design.taps), 4096)
    if design.nfft % 2:
        raise TuningError(f"the filter's nfft is {design.nfft}; it must be even")
    require_range("the low end of the filter's band", design.low_hz, 0, 120)
    require_range("the high end of the filter's band", design.high_hz, design.low_hz + 2, 128)
    require_range("the filter's peak percentile", design.peak_percentile, 50, 99)
    if design.poles not in (0, 2, 4, 6, 8):
        raise TuningError(f"the filter's poles are {design.poles}; they must be 2, 4, 6 or 8")
    if design.HasField("threshold"):
        require_range("the filter's threshold", design.threshold, 1, 1e6)
    require_range("the filter's hold", design.hold_seconds, 0, 600)
