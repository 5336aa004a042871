"""Headsets through BrainFlow."""

import time
import warnings
from collections.abc import Iterator
from contextlib import suppress

from edge_agent.config import SourceConfig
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


def _board(name: str) -> BoardIds:
    key = name.upper().replace("-", "_").removesuffix("_BOARD") + "_BOARD"
    if key not in BoardIds.__members__:
        names = ", ".join(member.removesuffix("_BOARD").lower() for member in BoardIds.__members__)
        raise SourceError(f"BrainFlow has no board {name!r}; it has {names}")
    return BoardIds[key]


def check(config: SourceConfig) -> None:
    _board(config.master_board or config.board)
    try:
        BoardShim.disable_board_logger()
    except OSError:
        raise SourceError(
            "BrainFlow's native library is missing; deploy/install.sh builds it"
        ) from None


def _battery_place(board: BoardIds, config: SourceConfig) -> tuple[int, int] | None:
    """The preset and row of its level. Some boards send that apart from the EEG; many send none."""
    for preset in [0] if config.file else sorted(BoardShim.get_board_presets(board.value)):
        if (
            row := BoardShim.get_board_descr(board.value, preset).get("battery_channel")
        ) is not None:
            return preset, row
    return None


def input_parameters(config: SourceConfig) -> BrainFlowInputParams:
    parameters = BrainFlowInputParams()
    parameters.serial_port, parameters.serial_number = config.port, config.serial_number
    parameters.mac_address = config.mac_address.upper()  # it is compared with BlueZ's as text
    parameters.ip_address, parameters.ip_port = config.ip_address, config.ip_port
    parameters.file, parameters.other_info = str(config.file or ""), config.other_info
    if config.master_board:
        parameters.master_board = _board(config.master_board).value
    elif _board(config.board).name == "GANGLION_NATIVE_BOARD" and not config.other_info:
        # It would assume firmware 3, and take the differences that firmware 2 sends for samples.
        parameters.other_info = "fw:auto"
    return parameters


def brainflow(config: SourceConfig) -> Iterator[Item]:
    real = _board(config.master_board or config.board)
    board = None
    try:
        described = BoardShim.get_board_descr(real.value)
        rate, rows = described["sampling_rate"], described.get("eeg_channels", [])
        own = (
            described["eeg_names"].split(",")
            if "eeg_names" in described
            else [f"EEG {n}" for n in rows]
        )
        labels, kept = name_channels(config, own)
        rows = [rows[index] for index in kept]
        counter = _COUNTERS.get(real.name)
        losses = LossFinder(counter[0], rate, *counter[1:]) if counter else None
        battery = _battery_place(real, config)
        board = BoardShim(_board(config.board).value, input_parameters(config))
        board.prepare_session()
        board.start_stream(rate * _BUFFER_SECONDS)
        yield Opened(f"the {config.board} headset", labels, rate, gives_battery_level=bool(battery))
        stall = Stall(config.stall_seconds, "the headset")
        while True:
            time.sleep(POLL_SECONDS)
            data = board.get_board_data()
            stall.check(bool(data.size))
            if not data.size:
                continue
            microvolts = data[rows] * (config.microvolts_per_unit or 1)
            if losses:
                yield from losses.split(data[described["package_num_channel"]], microvolts)
            else:
                yield Samples(microvolts)
            if battery:
                preset, row = battery
                levels = (board.get_board_data(preset=preset) if preset else data)[row]
                if len(levels) and 0 < levels[-1] <= 100:
                    yield Battery(float(levels[-1]))
    except BrainFlowError as error:
        raise SourceError(
            f"the headset cannot be reached; is it on and in range? ({error})"
        ) from None
    finally:
        with suppress(BrainFlowError):
            if board:
                board.release_session()
