"""A trained confirmer, and the one that is shipped."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from onsetwatch.errors import ProfileError
from onsetwatch.v1.confirmer_pb2 import Confirmer

SETTINGS = ("sensitive", "balanced", "quiet")
SHIPPED_FILE = Path(__file__).with_name("model.json")


@dataclass(frozen=True)
class Model:
    """A trained confirmer, and its threshold for each of `SETTINGS`."""

    confirmer: Confirmer
    thresholds: Mapping[str, float]

    def at(self, setting: str) -> Confirmer:
        if setting not in self.thresholds:
            raise ProfileError(
                f"there is no setting {setting!r}; choose from {', '.join(SETTINGS)}"
            )
        settings = Confirmer()
        settings.CopyFrom(self.confirmer)
        settings.threshold = self.thresholds[setting]
        return settings


@cache
def shipped() -> Model:
    stored = json.loads(SHIPPED_FILE.read_text())
    return Model(Confirmer(**stored["confirmer"]), stored["thresholds"])


def default() -> Confirmer:
    return shipped().at("balanced")
