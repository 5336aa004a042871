"""Simulated EEG in the text layouts of known programs."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

START = datetime(2024, 3, 9, 23, 59, 58)
MUSE = ["TP9", "AF7", "AF8", "TP10"]
INSIGHT = ["AF3", "T7", "Pz", "T8", "AF4"]
OPENBCI = "%OpenBCI Raw EEG Data\n"


class Sample(NamedTuple):
    text: str
    program: str
    rate: float
    eeg: np.ndarray


def clock(seconds, form="%Y-%m-%d %H:%M:%S.%f"):
    return (START + timedelta(seconds=seconds)).strftime(form)[:-3]


def _table(heading, program, rate, channels, row, seconds):
    eeg = np.random.default_rng(0).normal(0, 20, (channels, round(rate * seconds))).round(2)
    rows = (row(n, n / rate, ",".join(map(str, values))) for n, values in enumerate(eeg.T))
    return Sample(heading + "".join(f"{line}\n" for line in rows), program, rate, eeg)


def _mind_monitor_row(n, _, eeg):
    stamp = clock(n // 12 * 12 / 256)
    event = f"{stamp}{',' * 11}/muse/elements/blink\n" * (n % 300 == 0)
    return f"{event}{stamp},0.5,0.{n},{eeg},801.5,0.{n % 7},1,80.00"


LAYOUTS = {
    "mind-monitor": (
        "TimeStamp,Delta_TP9,Alpha_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,Gyro_X,"
        "HeadBandOn,Battery,Elements\n",
        *("Mind Monitor", 256, 4, _mind_monitor_row),
    ),
    "muse-lsl": (
        f"timestamps,{','.join(MUSE)},Right AUX\n",
        *("muse-lsl", 256, 4, lambda n, s, eeg: f"{1.7e9 + s:.3f},{eeg},{n % 5}.5"),
    ),
    "emotiv-pro": (
        "title:a, start timestamp:1700000000.0, type:INSIGHT, sampling rate:eeg_128;mot_32\n"
        f"Timestamp,EEG.Counter,EEG.Interpolated,EEG.{',EEG.'.join(INSIGHT)},EEG.RawCq,MOT.Q0\n",
        "Emotiv",
        *(
            128,
            5,
            lambda n, s, eeg: f"{1.7e9 + s:.6f},{n % 128},0,{eeg},{n % 9},{'0.5' * (n % 4 == 0)}",
        ),
    ),
    "emotiv-testbench": (
        "title:a, recorded:09.03.24 23.59.58, sampling:128, subject:b, labels:COUNTER INTERPOLATED "
        f"{' '.join(INSIGHT)} RAW_CQ GYROX, chan:9, units:emotiv\n",
        *("Emotiv", 128, 5, lambda n, s, eeg: f"{n % 129},0,{eeg},{n % 9},{n % 3}"),
    ),
    "openbci-2": (
        OPENBCI + "%\n%Sample Rate = 200.0 Hz\n%First Column = SampleIndex\n",
        *("OpenBCI", 200, 4, lambda n, s, eeg: f"{n % 201},{eeg},0.01,-0.0{n % 9},0.98"),
    ),
    "openbci-2-daisy": (
        OPENBCI + "%Sample Rate = 125.0 Hz\n%Last Column = Timestamp\n",
        "OpenBCI",
        *(125, 16, lambda n, s, eeg: f"{2 * n % 256},{eeg},0.0,0.0,0.0,{clock(s, '%H:%M:%S.%f')}"),
    ),
    "openbci-4": (
        OPENBCI + "%Number of channels = 8\n%Sample Rate = 250.0 Hz\n",
        "OpenBCI",
        *(
            250,
            8,
            lambda n, s, eeg: f"{n % 256},{eeg},0.0,0.4,0.2,{clock(s)[11:]},{17e11 + 4 * n:.0f}",
        ),
    ),
    "openbci-5": (
        OPENBCI + "%Number of channels = 4\n%Sample Rate = 200 Hz\n0, 0, 0, 0, 0, 0, 0, 0\n",
        *("OpenBCI", 200, 4, lambda n, s, eeg: f"{n % 200}.0,{eeg},0.1,{1.7e9 + s:.6f},{clock(s)}"),
    ),
    "openbci-6": (
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 250 Hz\nSample Index, "
        "EXG Channel 0, EXG Channel 1, Accel Channel 0, Timestamp, Timestamp (Formatted)\n",
        *("OpenBCI", 250, 2, lambda n, s, eeg: f"{n % 256}.0,{eeg},0.1,{1.7e9 + s:.6f},{clock(s)}"),
    ),
    "neurosity": (
        "",
        *(
            "Neurosity",
            256,
            8,
            lambda n, s, eeg: f"{n % 32},{eeg},{'go' * (n == 400)},{17e11 + 1e3 * s:.0f}",
        ),
    ),
    "brainflow": (
        "",
        *(
            "BrainFlow",
            256,
            4,
            lambda n, s, eeg: f"{n // 12},{eeg},{1.7e9 + s:.6f},0".replace(",", "\t"),
        ),
    ),
    "physiobank-elapsed": (
        "'Elapsed time','C3-P3','C4-P4'\n'hh:mm:ss.mmm','uV','uV'\n",
        *("PhysioBank", 256, 2, lambda n, s, eeg: f"'0:{s:06.3f}',{eeg}"),
    ),
    "physiobank-interval": (
        "'sample interval','C3-P3','C4-P4'\n'0.004 sec','uV','uV'\n",
        *("PhysioBank", 250, 2, lambda n, s, eeg: f"{n},{eeg}"),
    ),
    "counter-flag-stamp": (
        "",
        *("no known", 250, 3, lambda n, s, eeg: f"{n % 64},{eeg},{n // 9 % 2},{17e11 + 4 * n:.0f}"),
    ),
    "date-and-words": (
        "Date,Time,pkt,left,right,stage\n",
        "no known",
        *(250, 2, lambda n, s, eeg: f"{clock(s).replace(' ', ',')},{n % 256},{eeg},wake"),
    ),
}


def sample(name, seconds=6):
    return _table(*LAYOUTS[name], seconds)
