"""Decides which of a file's channels are EEG."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from onsetwatch.limits import MAX_SAMPLING_FREQUENCY, MIN_SAMPLING_FREQUENCY
from onsetwatch.recordings.recording import Channel
from onsetwatch.signal.montage import channel_name, electrodes

_OTHER_SIGNALS = {
    "annotations": r"[EB]DF ANNOTATIONS",
    "ECG": r"E[CK]G|HEART|HR|PULSE|PLETH|PPG",
    "EOG": r"[HVLR]?EOG[HVLR]?|[LR]OC",
    "EMG": r"EMG|CHIN",
    "status": r"STATUS|TRIG(GER)?|STIM?|MARK(ER)?S?|EVENTS?|MK|PHOTIC|DIGITAL|BATTERY|CQ|LABEL",
    "motion": r"ACC(EL(EROMETER)?)?[XYZ]?|GYRO[XYZ]?|POS(ITION)?",
    "another signal": (
        r"RESP\w*|TEMP\w*|S[AP]O2|CO2|\w*FLOW|THOR\w*|ABD\w*|SNORE|GSR|VNS|AUX|DC|ANALOG|OTHER"
        r"|NOT USED|SAMPLE INDEX|TIMESTAMPS?|IBI|BURSTS|SUPPR"
    ),
}
_MICROVOLTS = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_SPELLINGS = [("micro", "u"), ("milli", "m"), ("nano", "n"), ("volts", "v"), ("volt", "v")]


def microvolts_in(unit: str) -> float | None:
    """None if `unit` is no voltage. No unit at all is taken as microvolts."""
    # The micro sign and Greek mu, and either in UTF-8 or Shift JIS read as Latin-1.
    unit = re.sub("Â?µ|μ|Î¼|\x83Ê|\xe6", "u", unit).lower().replace(" ", "")
    for long, short in _SPELLINGS:
        unit = unit.replace(long, short)
    return _MICROVOLTS.get(unit or "uv")


def _why_not(label: str, unit: str, rate: float) -> str:
    if not re.search(r"\w", label) or re.fullmatch(r"[-.]+\d+", label.strip()):
        return "dummy"
    for kind, pattern in _OTHER_SIGNALS.items():
        if re.search(rf"(?<![A-Z])({pattern})(?![A-Z])", label.upper()):
            return kind
    if "$" in label:  # Nihon Kohden's copies of its reference
        return "another signal"
    if microvolts_in(unit) is None:
        return f"in {unit}, which is no voltage"
    if not MIN_SAMPLING_FREQUENCY <= rate <= MAX_SAMPLING_FREQUENCY:
        return (
            f"sampled at {rate:g} Hz, outside the limit of "
            f"{MIN_SAMPLING_FREQUENCY} to {MAX_SAMPLING_FREQUENCY} Hz"
        )
    return ""


def classify(described: Iterable[tuple[str, str, float]]) -> list[Channel]:
    """Channels from their (label, unit, sampling frequency)."""
    channels = [
        Channel(label, channel_name(label), rate, unit, _why_not(label, unit, rate))
        for label, unit, rate in described
    ]
    known = [electrodes(channel.label) is not None for channel in channels if channel.used]
    # Where electrodes are named, a channel that names none is something else. Where they are
    # not, as with "Channel 1" or a cap's own numbering, there is nothing to tell them apart by.
    electrodes_named = 2 * sum(known) >= len(known)
    pairs: set[frozenset[str]] = set()
    names: Counter[str] = Counter()
    for index, channel in enumerate(channels):
        if not channel.used:
            continue
        if ends := electrodes(channel.label):
            if frozenset(ends) in pairs:
                channels[index] = replace(channel, left_out="repeats an earlier channel")
            pairs.add(frozenset(ends))
        elif electrodes_named and not channel.label.upper().startswith("EEG"):
            channels[index] = replace(channel, left_out="not a scalp electrode")
        else:
            names[channel.name.casefold()] += 1
            if (count := names[channel.name.casefold()]) > 1:
                channels[index] = replace(channel, name=f"{channel.name} ({count})")
    return channels
