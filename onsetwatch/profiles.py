"""Builds, checks, reads and writes profiles. On disk a profile is protobuf's JSON.

The detectors are imported where they are needed, so that a server can hold profiles without NumPy.
"""

import hashlib
import json
import re
from array import array
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from google.protobuf import json_format
from google.protobuf.message import Message

from onsetwatch.detectors.confirmer.model import SETTINGS, Model, shipped
from onsetwatch.errors import OnsetwatchError, ProfileError
from onsetwatch.files import read_text, write_atomically
from onsetwatch.limits import MAX_CHANNELS, MAX_PROFILE_BYTES
from onsetwatch.v1.methods_pb2 import LineLength
from onsetwatch.v1.profile_pb2 import Condition, Conditioning, Detector, Profile, Rule

FORMAT_VERSION = 1
SAMPLING_FREQUENCY = 256
RELEASE_SECONDS = 20
WARNING = "warning"
_MAX_DETECTORS = 32
_WARNING_SETTINGS = LineLength(
    low_hz=1,
    high_hz=30,
    window_seconds=2,
    shift_seconds=0.25,
    trend_segments=60,
    trend_interval_seconds=4,
    offset_percent=70,
    hold_seconds=3,
    freeze_seconds=360,
)


def make_profile(
    detectors: Iterable[Detector], channels: Sequence[str] = (), description: str = ""
) -> Profile:
    """A profile with the standard conditioning, in which any detector raises an alarm."""
    entries = list(detectors)
    profile = Profile(
        format_version=FORMAT_VERSION,
        description=description,
        channels=channels,
        conditioning=Conditioning(
            sampling_frequency=SAMPLING_FREQUENCY,
            high_pass_hz=0.5,
            notch_hz=[50, 60],
            prefer_bipolar=True,
            leave_out_noise=True,
            leave_out_lost_contact=True,
        ),
        detectors=entries,
        rule=Rule(
            alarm=[Condition(all_of=[entry.id]) for entry in entries],
            release_seconds=RELEASE_SECONDS,
        ),
    )
    for entry in entries:
        if entry.confirmer.release_seconds:  # it can follow a seizure, so it decides the end
            profile.rule.prolong.add(all_of=[entry.id])
            profile.rule.release_seconds = entry.confirmer.release_seconds
    return profile


def method_profile(name: str, *, paper: bool = False, setting: str | None = None) -> Profile:
    """One method alone: with its defaults, its paper's constants, or a `setting` for the scalp."""
    from onsetwatch.detectors import scalp
    from onsetwatch.detectors.methods import find_method, make_entry

    method = find_method(name)
    if setting is not None:
        if paper:
            raise ProfileError("a method takes its paper's constants or a setting, not both")
        if method.field == "plugin":
            raise ProfileError(f"{name} has no settings, only parameters")
        settings = scalp.settings_at(name, setting, SAMPLING_FREQUENCY)
        return make_profile([make_entry(name, settings)], description=f"{name} alone, {setting}")
    preset = method.paper if paper else method.default
    if method.default and not preset:
        raise ProfileError(f"{name} comes from no paper")
    if method.default is None or preset is None:
        raise ProfileError(
            f"{name} must be fitted to a patient: run 'onsetwatch tune --method {name}' "
            "and pass the result as --profile"
        )
    return make_profile([make_entry(name, preset())], description=f"{name} alone")


def default_profile(setting: str = "balanced", *, model: Model | None = None) -> Profile:
    """What a device runs before it is tuned: "sensitive", "balanced" or "quiet"."""
    confirming = Detector(id="confirmer", confirmer=(model or shipped()).at(setting))
    warning = Detector(id=WARNING, line_length=_WARNING_SETTINGS)
    profile = make_profile([warning, confirming], description=f"built in, {setting}")
    profile.setting = setting
    profile.rule.warning.add(all_of=[WARNING])
    profile.rule.ClearField("alarm")
    profile.rule.alarm.add(all_of=[confirming.id])
    return profile


def only_method(profile: Profile, name: str) -> Profile:
    """`profile` with the detectors of one method alone."""
    from onsetwatch.detectors.methods import find_method, method_name

    find_method(name)
    entries = [entry for entry in profile.detectors if method_name(entry) == name]
    if not entries:
        present = ", ".join(dict.fromkeys(map(method_name, profile.detectors)))
        raise ProfileError(f"the profile has no {name} detector, only {present}")
    entries = [entry for entry in entries if entry.id == name] or entries
    alone = make_profile(entries, profile.channels)
    alone.conditioning.CopyFrom(profile.conditioning)
    return alone


def check_runs_here(profile: Profile) -> None:
    """As `check_profile`, and its plugins are installed."""
    from onsetwatch.detectors import plugins

    check_profile(profile)
    for entry in profile.detectors:
        if entry.HasField("plugin"):
            plugins.default(entry.plugin.name)


def runs_here(profile: Profile) -> bool:
    with suppress(ProfileError):
        check_runs_here(profile)
        return True
    return False


def check_profile(profile: Profile) -> None:
    """Raise `ProfileError` unless it can run on a device that has its channels and its plugins."""
    from onsetwatch.detectors import plugins
    from onsetwatch.detectors.methods import check_detector
    from onsetwatch.detectors.protocol import check_range
    from onsetwatch.detectors.rule import AlarmRule
    from onsetwatch.signal.montage import channel_name

    if profile.format_version != FORMAT_VERSION:
        raise ProfileError(
            f"it has format version {profile.format_version}, "
            f"and this Onsetwatch knows version {FORMAT_VERSION}"
        )
    size = profile.ByteSize()
    if size > MAX_PROFILE_BYTES:
        raise ProfileError(f"it takes {size} bytes; the limit is {MAX_PROFILE_BYTES}")
    known = Profile.FromString(profile.SerializeToString())
    known.DiscardUnknownFields()
    if known.ByteSize() != size:
        raise ProfileError("it has settings that this Onsetwatch does not know; update Onsetwatch")
    rate = profile.conditioning.sampling_frequency
    check_range("sampling_frequency", rate, 128, 1024, 4)
    check_range("high_pass_hz", profile.conditioning.high_pass_hz, 0, 30)
    check_range("the number of notches", len(profile.conditioning.notch_hz), 0, 8)
    for hz in profile.conditioning.notch_hz:
        check_range("notch_hz", hz, 10, 0.49 * rate)
    check_range("the number of detectors", len(profile.detectors), 1, _MAX_DETECTORS)
    check_range("the number of channels", len(profile.channels), 0, MAX_CHANNELS)
    ids = [entry.id for entry in profile.detectors]
    if len(set(ids)) < len(ids) or not all(ids):
        raise ProfileError(f"each detector needs an id of its own; they are {ids}")
    for entry in profile.detectors:
        check_range("the number of channels", len(entry.channels), 0, MAX_CHANNELS)
        channels = [channel_name(name) for name in entry.channels or profile.channels]
        with suppress(plugins.NotInstalledError):
            check_detector(entry, channels, rate)
    AlarmRule(profile.rule, dict.fromkeys(ids, ()))


def read_profile(path: str | Path) -> Profile:
    """From JSON, and checked. Whatever is wrong with the file is a `ProfileError`."""
    path = Path(path)
    try:
        fields = json.loads(read_text(path, max_bytes=20 * MAX_PROFILE_BYTES))
        if not isinstance(fields, dict):
            raise ValueError("it is not a JSON object")
        version = fields.get("format_version", fields.get("formatVersion"))
        if isinstance(version, int) and version > FORMAT_VERSION:
            check_profile(Profile(format_version=version))
        profile = json_format.ParseDict(fields, Profile())
        check_profile(profile)
    except (ValueError, TypeError, RecursionError, json_format.ParseError) as error:
        raise ProfileError(f"{path} is not a profile: {str(error).splitlines()[0]}") from None
    except ProfileError as error:
        raise ProfileError(f"{path}: {error}") from None
    except OnsetwatchError as error:
        raise ProfileError(str(error)) from None
    return profile


def write_profile(profile: Profile, path: str | Path) -> None:
    """As JSON, and atomically."""
    text = json_format.MessageToJson(profile, preserving_proto_field_name=True, indent=1)
    write_atomically(Path(path), text + "\n")


def built_in_setting(profile: Profile) -> str:
    """The setting that it was made from, tuned or not; empty if it is of another make."""
    if profile.setting:
        return profile.setting
    # The profiles of 0.2.0 and earlier say it in their description alone.
    match = re.match(rf"built in, ({'|'.join(SETTINGS)})\b", profile.description)
    return match[1] if match else ""


def content_id(profile: Profile) -> str:
    """The same for two profiles that differ only in their version, description and setting.

    It is made from the values, since two protobuf libraries may order a map's bytes differently.
    """
    digest = hashlib.sha256()

    def take(value: object) -> None:
        if isinstance(value, Message):
            for field, inner in value.ListFields():
                if value is not profile or field.name not in ("version", "description", "setting"):
                    digest.update(b"%d(" % field.number)
                    take(inner)
                    digest.update(b")")
        elif isinstance(value, Mapping):
            take(sorted(value.items()))
        elif isinstance(value, str | int | float):
            digest.update(f"{value!r},".encode())
        elif isinstance(value, Sequence) and isinstance(value[0], int | float):
            digest.update(array("d", value))
        elif isinstance(value, Sequence):
            for item in value:
                take(item)
                digest.update(b";")

    take(profile)
    return digest.hexdigest()[:16]


def behaviour(profile: Profile) -> bytes:
    """The same for two profiles that differ only in their version, description and setting."""
    bare = Profile.FromString(profile.SerializeToString())
    bare.version, bare.description, bare.setting = 0, "", ""
    return bare.SerializeToString(deterministic=True)
