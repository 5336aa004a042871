"""What may be set for a patient or a person."""

import os
import re
import zoneinfo
from functools import cache
from pathlib import Path
from typing import Any

from alert_service.language.checks import require_range
from alert_service.language.speech import N_, _
from alert_service.model.bedtime import check_bedtime
from alert_service.model.seen import Values
from alert_service.text import plain
from onsetwatch.errors import OnsetwatchError

_LIMITS = {
    "prolonged_seconds": (N_("the time until an emergency, in seconds,"), 10, 3600),
    "cluster_count": (N_("the number of seizures in a cluster"), 0, 100),
    "cluster_seconds": (N_("the time of a cluster, in seconds,"), 60, 7 * 86400),
    "repeat_seconds": (N_("the time until an alarm repeats, in seconds,"), 5, 3600),
}
_MAX_CARE_PLAN = 2000
_MAX_BED = 20
_MAX_LINE = 100


@cache
def _zones() -> set[str]:
    return zoneinfo.available_timezones()  # which opens some 600 files


def machine_zone() -> str:
    """The server's own time zone, or UTC."""
    name = os.environ.get("TZ") or str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]
    return name if name in _zones() else "UTC"


def check_zone(name: str) -> str:
    """Gives it back, if it is known."""
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise OnsetwatchError(
            _("{name} is not a time zone, such as Europe/Lisbon", name=repr(name[:60]))
        ) from None
    return name


def check_name(name: str) -> str:
    name = " ".join(name.split())
    if not 1 <= len(name) <= 100 or re.search(r"[\x00-\x1f\x7f]", name):
        raise OnsetwatchError(_("a name must have 1 to 100 characters"))
    return name


def check_line(what: str, text: str) -> str:
    """It may be empty."""
    if len(line := " ".join(text.split())) > _MAX_LINE or "\0" in line:
        raise OnsetwatchError(
            _("{what} must be text of at most {most} characters", what=what, most=_MAX_LINE)
        )
    return line


def check_delay(seconds: float) -> None:
    require_range(_("the delay in seconds"), seconds, 0, 3600)


def patient_settings(given: Values) -> dict[str, Any]:
    """Those that are not None, as they are to be stored."""
    settings = {key: value for key, value in given.items() if value is not None}
    for key, (words, low, high) in _LIMITS.items():
        require_range(_(words), settings.get(key), low, high)
    if settings.get("cluster_count") == 1:
        raise OnsetwatchError(_("a cluster is 2 seizures or more; 0 turns it off"))
    if len(plan := settings.get("care_plan", "")) > _MAX_CARE_PLAN or "\0" in plan:
        raise OnsetwatchError(
            _("the care plan must be text of at most {most} characters", most=_MAX_CARE_PLAN)
        )
    if "name" in settings:
        settings["name"] = check_name(settings["name"])
    if len(settings.get("bed", "")) > _MAX_BED:
        raise OnsetwatchError(_("a bed or room has at most {most} characters", most=_MAX_BED))
    if "bed" in settings:
        settings["bed"] = " ".join(plain(settings["bed"]).split())
    if settings.get("public_name", "").strip():
        settings["public_name"] = check_name(settings["public_name"])
    if "rescue_medicine" in settings:
        settings["rescue_medicine"] = check_line(
            _("the rescue medicine"), settings["rescue_medicine"]
        )
    if "bedtime" in settings:
        settings["bedtime"] = check_bedtime(settings["bedtime"])
    if "bedtime_zone" in settings:
        check_zone(settings["bedtime_zone"])
    return settings
