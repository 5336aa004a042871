"""A profile's description and its parameters' ranges.

The description is one English text in the profile's file, on the device and in the store.
"""

import re

from alert_service.language import formats
from alert_service.language.speech import N_
from alert_service.language.stored import NUMBER, Phrases
from alert_service.wording import names
from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.detectors.methods import METHODS

_LONGEST = 500  # a file may nest "a copy of" deeper than Python can
_METHOD = f"(?:{'|'.join(METHODS)})"
_PART = Phrases(
    [
        N_("built in, {setting}"),
        N_("made sooner"),
        N_("made quieter"),
        N_("made sooner and quieter"),
        N_("{method} alone"),
        N_("{method} alone, {setting}"),
        N_("{method} alone, as in the paper"),
        N_("{method} on all channels"),
        N_("{method} on {channels}"),
        N_("or {method} on {channels}"),
        N_("no description"),
        N_("what its file says"),
        N_("a profile of the device's own"),
        N_("detectors of its own"),
    ],
    {"method": f"{_METHOD}(?: or {_METHOD})*", "setting": "|".join(SETTINGS)},
    {
        "method": lambda text: formats.listed(text.split(" or "), "or"),
        "channels": lambda text: formats.listed(text.split(" and ")),
        "setting": names.setting,
    },
)
_DERIVED = Phrases(
    [N_("a whole profile: {profile}"), N_("a variant of {profile}"), N_("a copy of {profile}")],
    inner={"profile": lambda text: description(text)},
)
parameter_range: Phrases = Phrases(
    [
        # Translators: "true" and "false" are typed as they are.
        N_("true or false"),
        N_("channels, such as C3-P3,C4-P4; none means all"),
        N_("detectors' ids"),
        N_("a name"),
        N_("numbers"),
        N_("any number"),
        N_("{low} to {high}"),
        N_("{low} to {high}, in steps of {step}"),
        N_("{low} to {high}, whole"),
        N_("numbers from {range}"),
        N_("{range}, or 0"),
    ],
    dict.fromkeys(("low", "high", "step"), NUMBER),
    {"range": lambda text: parameter_range(text)},
)


def description(text: str) -> str:
    """Of a profile, or of a rollout, which lists its values after a semicolon."""
    start, semicolon, values = text.partition("; ")
    if _DERIVED.fits(start) and len(text) <= _LONGEST:
        return _DERIVED(start) + semicolon + values
    return ", ".join(map(_PART, re.split(", (?=made |or )", start))) + semicolon + values
