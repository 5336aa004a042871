"""What to ask a Muse for, and how to read its charge.

A preset says which of its sensors run, and the agent asks for as little besides EEG as it can. One
in `other_info` outranks it. BrainFlow passes an Athena's charge on only with optical samples, so a
preset below `p1034` gives none.

In OpenMuse's one-minute recordings, an Athena drained 0.25% a minute at `p1035` and 0.26% at `p21`.
At `p1041`, BrainFlow's default, it drained 1.57%, which empties it in about an hour.

BrainFlow 5.23 and 5.24 report half of an Athena's charge. The agent corrects that, and can tell
from the readings if a version does not need it.
"""

import re

ATHENA = "MUSE_S_ATHENA_BOARD"
_PRESETS = {
    "MUSE_2016_BOARD": "p21",
    "MUSE_2_BOARD": "p21",
    "MUSE_S_BOARD": "p21",
    # BrainFlow passes an Athena's charge on only with its optical samples. This has the fewest
    # and dimmest, and drains as slowly as p21. BrainFlow's own choice, p1041, lasts an hour.
    ATHENA: "p1035",
}
_PRESETS_WITHOUT_OPTICS = ("p20", "p21", "p50", "p51", "p60", "p61")
_VERSIONS_THAT_HALVE = ("5.23.", "5.24.")
_MOST_WHEN_HALVED = 52  # a full battery reads a little over 100%


def _chosen_preset(other_info: str) -> str | None:
    """BrainFlow takes "p21", or options such as "preset=p21;low_latency=false"."""
    options = re.sub(r"\s", "", other_info).lower()
    if "=" not in options:
        return options or None
    named = re.findall(r"(?:^|;)preset=([^;]*)", options)
    return named[-1] if named else None


def with_preset(board: str, other_info: str) -> str:
    """`other_info`, with the preset that saves the battery unless the user has chosen one."""
    if board not in _PRESETS or _chosen_preset(other_info) is not None:
        return other_info
    return f"preset={_PRESETS[board]};{other_info}"


def hides_charge(board: str, other_info: str) -> bool:
    return board == ATHENA and _chosen_preset(other_info) in _PRESETS_WITHOUT_OPTICS


class AthenaCharge:
    """The headset counts in 256ths of a percent, and BrainFlow divides that count by 512.

    A later version may mend that, and a doubled charge would promise hours that are not there.
    So the version is only a first guess, which the readings overrule.
    """

    def __init__(self, brainflow_version: str) -> None:
        self._is_halved = brainflow_version.startswith(_VERSIONS_THAT_HALVE)

    def percent(self, reading: float) -> float:
        if reading > _MOST_WHEN_HALVED:
            self._is_halved = False
        elif reading * 512 % 2 == 1:  # no whole number of 256ths
            self._is_halved = True
        return 2 * reading if self._is_halved else reading
