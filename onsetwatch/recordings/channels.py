"""Decides which of a file's channels are EEG.

- Left out are ECG, EOG, EMG, counters, flags, motion, band powers, dummies and repeats. They keep
  moving, so they would hide dead electrodes. Live sources leave them out too.
- Where most channels name scalp electrodes, one that names none is left out.
- Where most are numbered along shafts, as A1 to A8 and C1 to C8, all are kept and none is paired.
- BIDS's `channels.tsv` leaves out other types and bad channels, and keeps an EEG channel of an odd
  name.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from onsetwatch.limits import MAX_SAMPLING_FREQUENCY, MIN_SAMPLING_FREQUENCY
from onsetwatch.recordings.other_signals import other_signals
from onsetwatch.recordings.recording import Channel
from onsetwatch.signal.contacts import find_contacts
from onsetwatch.signal.montage import channel_name, electrodes
from onsetwatch.text.numbers import in_digits

_MICROVOLTS = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_SPELLINGS = [("micro", "u"), ("milli", "m"), ("nano", "n"), ("volts", "v"), ("volt", "v")]
_CAP_ELECTRODES = 16  # beside so many, the rest are spare inputs however many they are
_INTRACRANIAL_TYPES = {"SEEG", "ECOG", "DBS", "IEEG"}
_EEG_TYPES = {"EEG", *_INTRACRANIAL_TYPES}
_UNTOLD_TYPES = {"", "N/A", "UNKNOWN", "EXG"}
# A shaft is named for its target: the anterior cingulate is no accelerometer.
_ALSO_A_SHAFT = re.compile(
    r"(EEG |POL )?(ACC|TEMP|[LR]OC|[LR]AT|HR|POS|MOT|MIC)[ _]?\d+(\W.*)?", re.I
)
_STARTS_ON_SCALP = re.compile(
    r"(EEG|POL)?[ _.]*([AFTCPOI][FTCPOB]{0,2}|SP|M)(Z|10|[1-9])[HP']?(\W.*)?", re.I
)
_PLAINLY_EEG = re.compile(
    r"EEG\W*(\d*|SEC\W*|(CENTRAL|FRONTAL|TEMPORAL|PARIETAL|OCCIPITAL).*)", re.I
)


@dataclass(frozen=True)
class Declared:
    """What a file, a stream or a user says that a channel is."""

    type: str
    """As in BIDS: EEG, SEEG, ECG, MISC and so on."""
    by: str
    is_bad: bool = False

    @property
    def is_eeg(self) -> bool:
        return self.type.upper() in _EEG_TYPES

    @property
    def objection(self) -> str:
        if self.is_bad:
            return f"marked bad in {self.by}"
        may_be_eeg = self.is_eeg or self.type.upper() in _UNTOLD_TYPES
        return "" if may_be_eeg else f"{self.type[:20]}, says {self.by}"


Declarations = Mapping[str, Declared]
"""By the channels' labels."""
_NOTHING = Declared("", "")


def declared_by_stream(types: Mapping[str, str]) -> Declarations:
    """LSL's types are free text, so only those count that name another signal."""
    kinds = other_signals(list(types.values()), [""] * len(types))
    return {
        label: Declared(name, "the stream")
        for (label, name), kind in zip(types.items(), kinds, strict=True)
        if name and (kind or name.upper() == "MISC")
    }


def microvolts_in(unit: str) -> float | None:
    """None if `unit` is no voltage. No unit at all is taken as microvolts."""
    # The micro sign and Greek mu, and either in UTF-8 or Shift JIS read as Latin-1.
    unit = re.sub("Â?µ|μ|Î¼|\x83Ê|\xe6", "u", unit).lower().replace(" ", "")
    for long, short in _SPELLINGS:
        unit = unit.replace(long, short)
    return _MICROVOLTS.get(unit or "uv")


def classify(
    described: Iterable[tuple[str, str, float]], declarations: Declarations | None = None
) -> list[Channel]:
    """Channels from their (label, unit, sampling frequency).

    A label that names another signal outweighs a declared "EEG", which many programs give to all.
    """
    channels = [Channel(label, channel_name(label), rate, unit) for label, unit, rate in described]
    labels = [channel.label for channel in channels]
    by_label = declarations or {}
    by_channel = {channel_name(label): entry for label, entry in by_label.items()}
    declared = {
        c.label: by_label.get(c.label) or by_channel.get(c.name, _NOTHING) for c in channels
    }
    kinds = other_signals(labels, [channel.unit for channel in channels])
    by_name = _contacts_by_name(labels, kinds)
    by_type = {label for label in labels if declared[label].type.upper() in _INTRACRANIAL_TYPES}
    contacts = by_name | by_type
    for index, (channel, kind) in enumerate(zip(channels, kinds, strict=True)):
        label = channel.label
        if label in contacts and _ALSO_A_SHAFT.fullmatch(label):
            kind = ""
        name = _contact_name(label, label in by_name) if label in contacts else channel.name
        left_out = kind or declared[label].objection or _unusable(channel)
        channels[index] = replace(channel, name=name, left_out=left_out)
    strays = set() if contacts else _strays([channel.label for channel in channels if channel.used])
    for index, channel in enumerate(channels):
        if channel.used and channel.label in strays and not declared[channel.label].is_eeg:
            channels[index] = replace(channel, left_out="not a scalp electrode")
    return _without_repeats(channels)


def _unusable(channel: Channel) -> str:
    if microvolts_in(channel.unit) is None:
        return f"in {channel.unit}, which is no voltage"
    if not MIN_SAMPLING_FREQUENCY <= channel.sampling_frequency <= MAX_SAMPLING_FREQUENCY:
        return (
            f"sampled at {in_digits(channel.sampling_frequency)} Hz, outside the limit of "
            f"{MIN_SAMPLING_FREQUENCY} to {MAX_SAMPLING_FREQUENCY} Hz"
        )
    return ""


def _contacts_by_name(labels: Sequence[str], kinds: Sequence[str]) -> set[str]:
    plain = [label for label, kind in zip(labels, kinds, strict=True) if not kind]
    if not find_contacts(plain):
        return set()
    return find_contacts(
        [label for label in labels if label in plain or _ALSO_A_SHAFT.match(label)]
    )


def _contact_name(label: str, shown_by_neighbours: bool) -> str:
    """Its own, unless that would be taken for a place on the scalp, as "T3" is for T7."""
    name = channel_name(label)
    is_respelt = re.findall(r"\d+", name)[:2] != re.findall(r"\d+", label)[: name.count("-") + 1]
    if electrodes(label) and (is_respelt or not shown_by_neighbours):
        return " ".join([*label.split(), "(contact)"])
    return name


def _strays(labels: Sequence[str]) -> set[str]:
    """Where electrodes are named, a channel that names none is something else.

    Where they are not, as with "Channel 1", there is nothing to tell them apart by. Clinical
    systems put "EEG" before every input, so that word alone keeps none.
    """
    unknown = [label for label in labels if electrodes(label) is None]
    on_scalp = {label for label in unknown if _STARTS_ON_SCALP.fullmatch(label.strip())}
    strays = [label for label in unknown if label not in on_scalp]
    if 2 * len(strays) > len(labels) and len(labels) - len(unknown) < _CAP_ELECTRODES:
        return set()
    if 2 * len(unknown) <= len(labels):
        strays += [label for label in on_scalp if not label.upper().startswith("EEG")]
    return {label for label in strays if not _PLAINLY_EEG.fullmatch(label.strip())}


def _without_repeats(channels: list[Channel]) -> list[Channel]:
    """A pair of electrodes counts once. Channels that only share a name are numbered."""
    pairs: set[frozenset[str]] = set()
    names: Counter[str] = Counter()
    for index, channel in enumerate(channels):
        if not channel.used:
            continue
        if ends := electrodes(channel.name):
            if frozenset(ends) in pairs:
                channels[index] = replace(channel, left_out="repeats an earlier channel")
            pairs.add(frozenset(ends))
        else:
            names[channel.name.casefold()] += 1
            if (count := names[channel.name.casefold()]) > 1:
                channels[index] = replace(channel, name=f"{channel.name} ({count})")
    return channels
