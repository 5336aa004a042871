"""The device's one configuration file.

`make reference` copies the first paragraph of each key's docstring to docs/reference.md.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from onsetwatch.errors import OnsetwatchError
from onsetwatch.limits import (
    MAX_CHANNELS,
    MAX_SAMPLING_FREQUENCY,
    MIN_SAMPLING_FREQUENCY,
    require_range,
)
from onsetwatch.messaging.enrolments import enrolment_id_in
from onsetwatch.messaging.link import BrokerAccess
from onsetwatch.messaging.topics import check_id
from onsetwatch.runtime.config import read_config
from onsetwatch.signal.montage import channel_name

FORMAT_VERSION = 1
_REQUIRED = {
    "replay": ["paths"],
    "brainflow": ["board"],
    "stdin": ["channels", "sampling_frequency"],
    "serial": ["port", "channels", "sampling_frequency"],
}


@dataclass(frozen=True)
class SourceConfig:
    kind: Literal["replay", "simulated", "brainflow", "lsl", "stdin", "serial"]
    """Where the samples come from."""
    channels: tuple[str, ...] = ()
    """Where the electrodes really are, in the source's order. With BrainFlow and LSL, an empty name
    leaves an input out.

    So does a shorter list. Every source leaves out a channel named as another signal, such as ECG.
    """
    sampling_frequency: float | None = None
    """In Hz. `stdin` and `serial` need it, and `channels`."""
    microvolts_per_unit: float | None = None
    """For a source that does not give microvolts."""
    stall_seconds: float = 5
    """After so long without samples, that is a fault."""
    paths: tuple[Path, ...] = ()
    """The recordings for `replay`."""
    speed: float = 1
    """Of `replay` and `simulated`, against real time."""
    at_end: Literal["wait", "loop", "exit"] = "wait"
    """What follows the last recording."""
    board: str = ""
    """BrainFlow's name for it, such as `cyton`, `muse_2` or `synthetic`."""
    mac_address: str = ""
    serial_number: str = ""
    """Which headset to take. `serial_number` is its whole Bluetooth name."""
    other_info: str = ""
    ip_address: str = ""
    ip_port: int = 0
    file: Path | None = None
    master_board: str = ""
    """As the board needs. `playback_file` needs the last two, and a Muse's preset goes in
    `other_info`.
    """
    name: str = ""
    """The LSL stream. Without it, the one of type EEG is pinned."""
    port: str = ""
    baud_rate: int = 115200
    start_command: str = ""
    """For `serial`. Some BrainFlow boards need a `port` too."""
    format: Literal["text", "float32", "cyton", "cyton-daisy"] = "text"
    """The bytes of `stdin` and `serial`."""
    counter_modulus: int = 0
    """Each sample begins with a counter that wraps here, so that lost ones become gaps."""

    @property
    def is_live(self) -> bool:
        return self.kind not in ("replay", "simulated")

    @property
    def is_artificial(self) -> bool:
        """Whether its EEG is simulated or replayed, also by BrainFlow."""
        is_made_up = self.board.lower().startswith(("synthetic", "playback"))
        return not self.is_live or (self.kind == "brainflow" and is_made_up)

    @property
    def takes_any_headset(self) -> bool:
        """Whether it connects to the first one in Bluetooth range, whoever wears it."""
        scans = self.board.lower().startswith(("muse", "ganglion_native", "ganglion-native"))
        return self.kind == "brainflow" and scans and not (self.mac_address or self.serial_number)

    def __post_init__(self) -> None:
        for key in _REQUIRED.get(self.kind, []):
            if not getattr(self, key):
                raise OnsetwatchError(f"source.{key} is missing; a {self.kind} source needs it")
        if self.kind in ("stdin", "serial") and len(
            {channel_name(c).casefold() for c in self.channels if c}
        ) < len(self.channels):
            raise OnsetwatchError("source.channels must give each column a name of its own")
        require_range("the number of source.channels", len(self.channels), 0, MAX_CHANNELS)
        low, high = MIN_SAMPLING_FREQUENCY, MAX_SAMPLING_FREQUENCY
        require_range("source.sampling_frequency", self.sampling_frequency, low, high)
        require_range("source.speed", self.speed, 0.01, 1e6)
        require_range("source.stall_seconds", self.stall_seconds, 0.5, 120)
        require_range("source.microvolts_per_unit", self.microvolts_per_unit, 1e-9, 1e9)
        require_range("source.counter_modulus", self.counter_modulus, 0, 2**32)


@dataclass(frozen=True)
class AlarmConfig:
    command: tuple[str, ...] = ()
    """A program and its arguments, run in place of the built-in sounds."""
    buzzer_pin: int | None = None
    button_pin: int | None = None
    """GPIO numbers."""
    speaker: bool = True
    """Plays the built-in sounds on every speaker."""
    after_end_seconds: float | None = None
    """How long it sounds on after a seizure. By default, until someone answers."""
    on_faults: bool = True
    """Whether it chirps."""


@dataclass(frozen=True)
class BatteryConfig:
    file: Path | None = None
    """Holds a percentage. By default, `/sys/class/power_supply/BAT*`."""
    low_percent: float = 20
    """"Low battery" rings at this level."""


@dataclass(frozen=True)
class StorageConfig:
    folder: Path | None = None
    """Where it keeps its data. By default, `DEVICE_ID-state`."""
    ring_hours: float = 16
    ring_megabytes: float = 1024
    """How far back the night page can show the EEG."""
    clip_megabytes: float = 512
    """For clips not yet uploaded. A shadow's are dropped first, and alarms' last."""
    background_every_minutes: float = 60
    """How often two minutes of quiet EEG go to tuning; 0 for never."""

    def __post_init__(self) -> None:
        require_range("storage.ring_hours", self.ring_hours, 0.25, 1000)
        require_range("storage.ring_megabytes", self.ring_megabytes, 1, 1e6)
        require_range("storage.clip_megabytes", self.clip_megabytes, 1, 1e6)
        require_range("storage.background_every_minutes", self.background_every_minutes, 0, 1e6)


@dataclass(frozen=True)
class Config:
    device_id: str
    source: SourceConfig
    broker: BrokerAccess | None = None
    profile_key: str = field(default="", repr=False)
    """Written by enrolling, as `[broker]` is."""
    profile: Path | None = None
    """A file from `onsetwatch tune`, in place of the built-in profile."""
    setting: Literal["sensitive", "balanced", "quiet"] = "balanced"
    """The sensitivity. A choice on the pages outranks it."""
    detector: Literal["built-in", "line-length", "lms-averaging", "osorio-frei"] = "built-in"
    """What runs. A method alone takes under half the CPU, and misses far more."""
    heartbeat_seconds: float = 10
    """How often the server hears from it."""
    metered: bool | None = None
    """True or false for every network. By default it is found out for each."""
    metrics_port: int = 0
    """For Prometheus, on loopback. 0 takes a free port, and logs it."""
    alarm: AlarmConfig = AlarmConfig()
    battery: BatteryConfig = BatteryConfig()
    storage: StorageConfig = StorageConfig()

    def __post_init__(self) -> None:
        check_id("device id", self.device_id)
        require_range("heartbeat_seconds", self.heartbeat_seconds, 0.1, 60)
        require_range("metrics_port", self.metrics_port, 0, 65535)
        if self.profile and self.detector != "built-in":
            raise OnsetwatchError("profile and detector each say what runs; keep one of them")
        if self.broker and not self.profile_key:
            raise OnsetwatchError("profile_key is missing; 'onsetwatch enroll device' writes it")
        check_id("start of profile_key", self.enrolment_id)

    @property
    def enrolment_id(self) -> str:
        return enrolment_id_in(self.profile_key)

    @property
    def folder(self) -> Path:
        assert self.storage.folder
        return self.storage.folder


def read_device_file(path: Path) -> Config:
    """Without `storage.folder`, the state is kept beside the file, in `ID-state`."""
    config = read_config(path, Config, FORMAT_VERSION)
    folder = config.storage.folder or path.absolute().parent / f"{config.device_id}-state"
    return replace(config, storage=replace(config.storage, folder=folder))
