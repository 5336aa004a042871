"""Makes the profile that a push asks for, from its base and its values."""

from collections.abc import Mapping
from dataclasses import dataclass

from onsetwatch.detectors.confirmer.model import SETTINGS
from onsetwatch.errors import OnsetwatchError, ProfileError
from onsetwatch.parameters.changing import with_values
from onsetwatch.profiles import (
    built_in_setting,
    content_id,
    default_profile,
    make_profile,
    method_profile,
)
from onsetwatch.v1.fleet_pb2 import Base
from onsetwatch.v1.profile_pb2 import Profile
from tuning_service.causes import printable
from tuning_service.server.rollouts.running import built_in_content_id, check_apart
from tuning_service.server.working.side_process import in_side_process

_CHANGED = "a variant of "


@dataclass(frozen=True)
class Recipe:
    base: Base
    values: Mapping[str, str]

    def __post_init__(self) -> None:
        base = self.base
        if base.HasField("profile"):
            if base.methods or base.setting or base.paper:
                raise OnsetwatchError("a whole profile goes with no method or setting")
            check_apart(base.profile)
        if base.setting not in ("", *SETTINGS):
            raise OnsetwatchError(f"the setting must be one of {', '.join(SETTINGS)}")
        if base.paper and (base.setting or not base.methods):
            raise OnsetwatchError("a paper's constants need a method, and go with no setting")

    @property
    def builds_on_running(self) -> bool:
        return not self.base.ListFields()

    @property
    def description(self) -> str:
        """Whoever it goes to."""
        base = self.base
        if base.HasField("profile"):
            start = f"a whole profile: {base.profile.description or 'no description'}"
        elif base.methods:
            start = self._alone("as in the paper" if base.paper else base.setting)
        else:
            start = base.setting and f"built in, {base.setting}"
        values = (f"{name}={text}" for name, text in sorted(self.values.items()))
        return printable("; ".join(filter(None, [start, *values])), 300)

    def _alone(self, how: str) -> str:
        return f"{' or '.join(dict.fromkeys(self.base.methods))} alone{how and f', {how}'}"

    @in_side_process
    def make(self, running: Profile, patient_setting: str) -> Profile:
        """Its `setting` and description claim the built-in profile only if it is exactly that."""
        start = self._start(running, patient_setting)
        profile = with_values(start, self.values)
        identity = content_id(profile)
        profile.version, profile.setting = 0, ""
        if setting := next((s for s in SETTINGS if built_in_content_id(s) == identity), ""):
            return default_profile(setting)
        description = printable(start.description, 200) or "no description"
        if identity != content_id(start) and not description.startswith(_CHANGED):
            description = _CHANGED + description
        elif built_in_setting(start):
            description = f"a copy of {description}"
        profile.description = description
        return profile

    def _start(self, running: Profile, patient_setting: str) -> Profile:
        base = self.base
        if base.HasField("profile"):
            return base.profile
        if not base.methods:
            return default_profile(base.setting) if base.setting else running
        setting = "" if base.paper else base.setting or patient_setting
        entries = [_method(name, setting).detectors[-1] for name in dict.fromkeys(base.methods)]
        return make_profile(entries, description=self._alone(setting or "as in the paper"))


def _method(name: str, setting: str) -> Profile:
    """As a device runs it whose file names it."""
    from onsetwatch.detectors import scalp
    from onsetwatch.detectors.methods import find_method

    if find_method(name).default is None:
        raise ProfileError(f"{name} must be fitted to each patient, so only tuning can offer it")
    if name == "confirmer" and setting:
        return default_profile(setting)
    if setting and name in scalp.POINTS:
        return method_profile(name, setting=setting)
    return method_profile(name, paper=not setting)
