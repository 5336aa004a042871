"""Onsetwatch: an open, self-hosted EEG seizure monitor. Not a certified medical device.

The names in `__all__`, and the messages in `onsetwatch.v1`, are the public Python interface.

Each line imports only from those above it:

- `v1/`, `errors`, `limits`, `files`, `blocks`, `interval`, `parallel/`, `text/`: what everything
  uses. `make generate` writes `v1/` from `protos/`.
- `kernels/`: the hot loops in C, each with a NumPy twin that runs where there is no compiler.
- `clip_header`: the start of a clip file, which a server writes without NumPy.
- `signal/`: filters, montage, conditioning, quality, simulation.
- `detectors/`, `profiles`: one module for each method, the rule that combines them, and whether the
  headset is worn.
- `parameters/`: a profile's values by name. Their ranges are those that the detectors enforce.
- `recordings/`, `labels/`: files. A known program's text is one function in
  `recordings/text/programs.py`.
- `pipeline`: the whole of detection.
- `measuring/`: the strict rule; many thresholds in one pass; what a profile costs on a device.
- `night/`: a night's summary, the time that was watched, and its strip: for the web app, a report
  and a picture.
- `messaging/`: topics, the MQTT link and its inbox, profile signatures, the codes of causes, and
  the times on which device and server agree.
- `releases/`: what a release for devices consists of.
- `runtime/`: settings, credentials, TLS, database, metrics, the disk, stopping; the ledger of
  decisions, troubles for the administrator, and `backups/`, which also checks and mends a store.
- `notebook/`: `detect`, `scores` and `Pipeline` as a researcher calls them, and results that show
  as tables.
- `commands/`: `detect`, `info`, `download`.
- `launcher/`: `up`, `demo`, `restore`, the daily backup and the embedded broker. It alone knows the
  services.
- `cli`: the command.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from onsetwatch.errors import OnsetwatchError
    from onsetwatch.labels import read_seizures
    from onsetwatch.labels.writing import write_events
    from onsetwatch.notebook.detecting import Pipeline, detect
    from onsetwatch.notebook.scoring import scores
    from onsetwatch.profiles import default_profile, method_profile, read_profile, write_profile
    from onsetwatch.recordings import from_array, open_recording
    from tuning_service.studies.evaluating import evaluate
    from tuning_service.studies.tuning import tune

__version__ = "0.3.0"
__all__ = [
    "OnsetwatchError",
    "Pipeline",
    "default_profile",
    "detect",
    "evaluate",
    "from_array",
    "method_profile",
    "open_recording",
    "read_profile",
    "read_seizures",
    "scores",
    "tune",
    "write_events",
    "write_profile",
]
_LIBRARY = (
    "errors",
    "recordings",
    "labels",
    "labels.writing",
    "profiles",
    "notebook.detecting",
    "notebook.scoring",
)
_STUDIES = {
    "tune": "tuning_service.studies.tuning",
    "evaluate": "tuning_service.studies.evaluating",
}


def __dir__() -> list[str]:
    return [*globals(), *__all__]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that the command can set NumPy's threads before NumPy starts.
    if name in _STUDIES:
        return _study(name)
    if name in __all__:
        for module in _LIBRARY:
            if found := getattr(importlib.import_module(f"onsetwatch.{module}"), name, None):
                return found
    raise AttributeError(f"module 'onsetwatch' has no attribute {name!r}")


def _study(name: str) -> object:
    """Without its extra, the name is still there, and a call says what to install."""

    def load() -> Any:
        need = importlib.import_module("onsetwatch.notebook.tables").need
        return getattr(need(_STUDIES[name], "server", name), name)

    try:
        return load()
    except ImportError:
        return lambda *given, **named: load()(*given, **named)
