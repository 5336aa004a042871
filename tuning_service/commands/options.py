"""The tuning options, as the flags that several commands share."""

import argparse

from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.v1.report_pb2 import FilterDesign, TuningOptions
from tuning_service.fitting.choosing.options import METHODS


def count(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**31):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count")
    return int(text)


def version(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"{text!r} is not a profile's version")
    return int(text)


def _band(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split("-"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not LOW-HIGH, such as 2-30") from None
    return low, high


def add_tuning_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        action="append",
        metavar="NAME",
        help=f"try only this; may be repeated: {', '.join(METHODS)}",
    )
    parser.add_argument("--channel", action="append", metavar="NAME", help="likewise")
    parser.add_argument(
        "--false-alarms-per-day", type=float, metavar="N", help="the budget (default: 2)"
    )
    parser.add_argument(
        "--pef-difference", action="store_true", help="give PEF its features' change over 30 s"
    )
    design = parser.add_argument_group("adapting Osorio-Frei")
    design.add_argument(
        "--filter-taps", type=count, metavar="N", help="8 to 256 (default: 65; 23 with --paper)"
    )
    design.add_argument(
        "--filter-band",
        type=_band,
        metavar="LOW-HIGH",
        help="in Hz, of the band-limited designs (default: 1-58)",
    )
    design.add_argument(
        "--filter-nfft", type=count, metavar="N", help="the points of each spectrum (default: 512)"
    )
    design.add_argument(
        "--filter-peaks",
        type=float,
        metavar="PERCENTILE",
        help="above which a spectrum has a peak (default: 85)",
    )
    design.add_argument(
        "--filter-poles", type=count, metavar="N", help="try recursive filters too: 2, 4, 6 or 8"
    )
    design.add_argument(
        "--filter-threshold", type=float, metavar="RATIO", help="in place of a tuned one"
    )
    design.add_argument("--filter-hold", type=float, metavar="SECONDS", help="likewise")


def add_setting(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--setting",
        choices=SETTINGS,
        help="the built-in profile to start from (default: the device's, or else balanced)",
    )


def tuning_options(arguments: argparse.Namespace) -> TuningOptions:
    low_hz, high_hz = arguments.filter_band or (None, None)
    design = FilterDesign(
        taps=arguments.filter_taps,
        low_hz=low_hz,
        high_hz=high_hz,
        nfft=arguments.filter_nfft,
        peak_percentile=arguments.filter_peaks,
        poles=arguments.filter_poles,
        threshold=arguments.filter_threshold,
        hold_seconds=arguments.filter_hold,
    )
    return TuningOptions(
        filter_design=design if design.ListFields() else None,
        methods=arguments.method,
        channels=arguments.channel,
        false_alarms_per_day=arguments.false_alarms_per_day,
        paper=arguments.paper,
        setting=arguments.setting,
        pef_difference=arguments.pef_difference,
    )
