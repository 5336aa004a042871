"""What is compared, and how each gets its profile."""

from collections.abc import Mapping
from dataclasses import dataclass

from onsetwatch.detectors.methods import METHODS
from onsetwatch.profiles import default_profile, method_profile
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.report_pb2 import TuningOptions
from tuning_service.fitting.choosing.options import CONFIRMER, fitted_methods, setting_of
from tuning_service.fitting.examples.reference import TunableModel

BUILT_IN = "built-in"
BUILT_IN_TUNED = "built-in, tuned"
Models = Mapping[str, TunableModel]
"""For each person, a confirmer that has not seen them; empty for the shipped one."""


@dataclass(frozen=True)
class Entrant:
    name: str
    options: TuningOptions
    is_fitted: bool
    """To each patient, in each fold."""
    given: Profile | None = None
    """One that runs as it is."""

    @property
    def detector(self) -> str:
        """The id of the one whose threshold makes its curve, and whose score is shown."""
        if self.given:
            return self.given.rule.alarm[0].all_of[-1]
        return CONFIRMER if self.name in (BUILT_IN, BUILT_IN_TUNED) else self.name

    @property
    def origin(self) -> str:
        """Where its numbers come from, in words."""
        if self.given:
            return "as given"
        if self.is_fitted:
            by_paper = self.options.paper and self.name != BUILT_IN_TUNED
            return "fitted as published" if by_paper else "fitted"
        if self.name == BUILT_IN or self.options.setting:
            return setting_of(self.options)
        return "as published" if self.options.paper else "defaults"

    def unfitted_profile(self, model: TunableModel | None) -> Profile:
        if self.given:
            return self.given
        if self.name == BUILT_IN:
            return default_profile(setting_of(self.options), model=model)
        setting = self.options.setting or None
        return method_profile(self.name, paper=self.options.paper and not setting, setting=setting)


def choose_entrants(
    options: TuningOptions, given: Mapping[str, Profile], *, tuned: bool
) -> list[Entrant]:
    """A method that has no defaults is fitted even without `tuned`."""

    def narrowed(*methods: str) -> TuningOptions:
        copy = TuningOptions.FromString(options.SerializeToString())
        copy.methods[:] = methods
        return copy

    methods = fitted_methods(options)
    entrants = [Entrant(BUILT_IN, options, False)]
    if tuned:
        entrants.append(Entrant(BUILT_IN_TUNED, narrowed(CONFIRMER, *methods), True))
    for name in methods:
        entrants.append(Entrant(name, narrowed(name), tuned or METHODS[name].default is None))
    for name, profile in given.items():
        is_taken = any(entrant.name == name for entrant in entrants)
        entrants.append(Entrant(f"{name}, given" if is_taken else name, options, False, profile))
    return entrants
