"""What the reports' figures share."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from onsetwatch.interval import Interval
from onsetwatch.profiles import SAMPLING_FREQUENCY
from tuning_service.causes import TuningError
from tuning_service.fitting.examples.labelled import Excerpt, LabelledRecording, shared_channels

_INK = "#1f2937"


def as_url(figure: Figure) -> str:
    """A PNG in a data URL, so that a page needs no other file."""
    data = io.BytesIO()
    figure.savefig(data, format="png")
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()


def draw_eeg(
    axes: Axes, labelled: LabelledRecording, channels: Sequence[str], span: Interval, zero: float
) -> None:
    """Up to four channels, timed from `zero`. It draws the recording's own if it lacks those."""
    span = Interval(max(0, span.start), min(span.end, labelled.recording.duration))
    try:
        channels = shared_channels([labelled], channels)[:4]
    except TuningError:
        channels = shared_channels([labelled])[:4]
    samples = Excerpt(labelled, span).load(channels).block.samples
    time = span.start - zero + np.arange(samples.shape[1]) / SAMPLING_FREQUENCY
    spacing = max(50, round(2.2 * np.percentile(np.abs(samples), 99.5), -1))
    for row, signal in enumerate(samples):
        axes.plot(time, signal - row * spacing, color=_INK, linewidth=0.4)
    axes.set_yticks(-spacing * np.arange(len(channels)), channels, parse_math=False)
    axes.set(xlim=(time[0], time[-1]), ylim=(-spacing * (len(channels) - 0.3), 0.7 * spacing))
    axes.set_ylabel(f"{spacing:.0f} µV a row", fontsize=8)
