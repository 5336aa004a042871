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

# The boards whose counter is known to wrap at 256, and what it adds for each sample.
_COUNTER_STEPS = {"CYTON_BOARD": 1, "CYTON_DAISY_BOARD": 2, "SYNTHETIC_BOARD": 1}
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
            "BrainFlow's native library is missing; docs/device.md says how to build it"
        ) from None


def brainflow(config: SourceConfig) -> Iterator[Item]:
    real = _board(config.master_board or config.board)
    parameters = BrainFlowInputParams()
    parameters.serial_port, parameters.mac_address = config.port, config.mac_address
    parameters.serial_number, parameters.file = config.serial_number, str(config.file or "")
    parameters.ip_address, parameters.ip_port = config.ip_address, config.ip_port
    if config.master_board:
        parameters.master_board = real.value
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
        step = _COUNTER_STEPS.get(real.name)
        losses = LossFinder(256, rate, step) if step else None
        board = BoardShim(_board(config.board).value, parameters)
        board.prepare_session()
        board.start_stream(rate * _BUFFER_SECONDS)
        yield Opened(f"the {config.board} headset", labels, rate)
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
            if (
                "battery_channel" in described
                and 0 < (level := data[described["battery_channel"], -1]) <= 100
            ):
                yield Battery(float(level))
    except BrainFlowError as error:
        raise SourceError(
            f"the headset cannot be reached; is it on and in range? ({error})"
        ) from None
    finally:
        with suppress(BrainFlowError):
            if board:
                board.release_session()
