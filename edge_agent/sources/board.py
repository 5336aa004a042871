"""Headsets through BrainFlow.

Each was checked against BrainFlow's source. The tests run its own Muse drivers against a stand-in
for the headset and for BlueZ. An Athena's counter is not read, so a brief loss is not seen as a
gap. BrainFlow takes 4 s to release a Muse.
"""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version

from edge_agent.config import SourceConfig
from edge_agent.sources import muse
from edge_agent.sources.headset_link import BLUETOOTH_NAMES, HeadsetLink
from edge_agent.sources.items import (
    POLL_SECONDS,
    Battery,
    Item,
    Opened,
    Samples,
    SourceError,
    Stall,
    name_channels,
)
from edge_agent.sources.losses import LossFinder
from edge_agent.sources.pin import Pin
from onsetwatch.blocks import Floats
from onsetwatch.errors import OnsetwatchError
from onsetwatch.messaging.causes import cause

with warnings.catch_warnings(action="ignore"):  # it imports pkg_resources
    from brainflow import BoardIds, BoardShim, BrainFlowError, BrainFlowInputParams

# Where a board's counter wraps, what it adds for each packet, and the samples in a packet.
_COUNTERS = {
    "CYTON_BOARD": (256, 1, 1),
    "CYTON_DAISY_BOARD": (256, 2, 1),
    "SYNTHETIC_BOARD": (256, 1, 1),
    "GANGLION_BOARD": (100, 1, 2),  # the hundreds name the compression
    "GANGLION_NATIVE_BOARD": (100, 1, 2),
    "MUSE_2_BOARD": (65536, 1, 12),
    "MUSE_S_BOARD": (65536, 1, 12),
    "MUSE_2016_BOARD": (65536, 1, 12),
}
_BUFFER_SECONDS = 30
_MOST_PERCENT = 105  # a full battery may read a little over 100


def _board(name: str) -> BoardIds:
    key = name.upper().replace("-", "_").removesuffix("_BOARD") + "_BOARD"
    if key not in BoardIds.__members__:
        names = ", ".join(member.removesuffix("_BOARD").lower() for member in BoardIds.__members__)
        raise OnsetwatchError(f"BrainFlow has no board {name!r}; it has {names}")
    return BoardIds[key]


def check(config: SourceConfig) -> None:
    _board(config.master_board or config.board)
    try:
        BoardShim.disable_board_logger()
    except OSError:
        raise OnsetwatchError(
            "BrainFlow's native library is missing; deploy/install.sh builds it"
        ) from None


def _battery_place(board: BoardIds, config: SourceConfig) -> tuple[int, int] | None:
    """The preset and row of its level. Some boards send that apart from the EEG; many send none."""
    if muse.hides_charge(board.name, config.other_info):
        return None
    for preset in [0] if config.file else sorted(BoardShim.get_board_presets(board.value)):
        if (
            row := BoardShim.get_board_descr(board.value, preset).get("battery_channel")
        ) is not None:
            return preset, row
    return None


def input_parameters(config: SourceConfig) -> BrainFlowInputParams:
    parameters = BrainFlowInputParams()
    parameters.serial_port, parameters.serial_number = config.port, config.serial_number
    parameters.mac_address = config.mac_address.upper()
    parameters.ip_address, parameters.ip_port = config.ip_address, config.ip_port
    parameters.file = str(config.file or "")
    parameters.other_info = muse.with_preset(_board(config.board).name, config.other_info)
    if config.master_board:
        parameters.master_board = _board(config.master_board).value
    elif _board(config.board).name == "GANGLION_NATIVE_BOARD" and not config.other_info:
        # It would assume firmware 3, and take the differences that firmware 2 sends for samples.
        parameters.other_info = "fw:auto"
    return parameters


class _BatteryReader:
    def __init__(self, board: BoardIds, preset: int, row: int) -> None:
        self._preset, self._row = preset, row
        is_athena = board.name == muse.ATHENA
        self._athena = muse.AthenaCharge(version("brainflow")) if is_athena else None

    def read(self, board: BoardShim, data: Floats) -> Iterator[Battery]:
        """`data` is what has just come with the EEG."""
        levels = (board.get_board_data(preset=self._preset) if self._preset else data)[self._row]
        if not len(levels):
            return
        percent = self._athena.percent(levels[-1]) if self._athena else levels[-1]
        if 0 < percent <= _MOST_PERCENT:
            yield Battery(min(float(percent), 100))


@contextmanager
def _session(config: SourceConfig, link: HeadsetLink | None) -> Iterator[BoardShim]:
    parameters = input_parameters(config)
    if link:
        parameters.mac_address = link.address
    board = BoardShim(_board(config.board).value, parameters)
    try:
        if link:
            link.drop_if_stale()
        board.prepare_session()
        if link:
            link.note_connected()
        yield board
    finally:
        with suppress(BrainFlowError):
            board.release_session()


def brainflow(config: SourceConfig, pin: Pin) -> Iterator[Item]:
    real = _board(config.master_board or config.board)
    kind = _board(config.board).name
    link = HeadsetLink(config, kind, pin) if kind in BLUETOOTH_NAMES else None
    if config.takes_any_headset and not link:  # a dongle of its own does not say whose it has found
        raise SourceError(cause("headset-unnamed"))
    try:
        described = BoardShim.get_board_descr(real.value)
        rate, rows = described["sampling_rate"], described.get("eeg_channels", [])
        given = (
            described["eeg_names"].split(",")
            if "eeg_names" in described
            else [f"EEG {n}" for n in rows]
        )
        labels, kept = name_channels(config, given)
        rows = [rows[index] for index in kept]
        counter = _COUNTERS.get(real.name)
        losses = LossFinder(counter[0], rate, *counter[1:]) if counter else None
        place = _battery_place(real, config)
        battery = _BatteryReader(real, *place) if place else None
        with _session(config, link) as board:
            if kind == "CYTON_BOARD":  # or an attached Daisy's channels would pass for its own
                board.config_board("c")
            board.start_stream(rate * _BUFFER_SECONDS)
            name = f"the {config.board} headset"
            pinned = link.pinned.name if link and link.pinned else ""
            yield Opened(name, labels, rate, gives_battery_level=bool(battery), pinned=pinned)
            for data in _poll(board, link, config.stall_seconds):
                microvolts = data[rows] * (config.microvolts_per_unit or 1)
                if losses:
                    yield from losses.split(data[described["package_num_channel"]], microvolts)
                else:
                    yield Samples(microvolts)
                if battery:
                    yield from battery.read(board, data)
    except BrainFlowError as error:
        why = link.why_not_found() if link else None
        raise SourceError(why or cause("headset-unreachable", detail=error)) from None


def _poll(board: BoardShim, link: HeadsetLink | None, stall_seconds: float) -> Iterator[Floats]:
    stall = Stall(stall_seconds, cause("headset-stalled"))
    while True:
        time.sleep(POLL_SECONDS)
        data = board.get_board_data()
        stall.check(bool(data.size))
        if data.size:
            yield data
        elif link and link.is_lost():
            raise SourceError(cause("bluetooth-lost"))
