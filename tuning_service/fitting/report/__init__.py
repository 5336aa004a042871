"""One self-contained HTML page about a tuning run."""

from collections.abc import Sequence

import jinja2

from onsetwatch.v1.report_pb2 import TuningResult
from onsetwatch.v1.tuning_pb2 import Comparison
from tuning_service.fitting.labelled import LabelledRecording
from tuning_service.fitting.scores import best_of_each_method, from_message, in_words

_MAX_SEIZURE_FIGURES = 20
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("tuning_service.fitting.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
)


def render_report(
    title: str,
    result: TuningResult,
    comparison: Comparison,
    recordings: Sequence[LabelledRecording],
) -> str:
    from tuning_service.fitting.report import (
        figures,  # Matplotlib is large, and only a worker needs it
    )

    by_name = {labelled.name: labelled for labelled in recordings}
    best = best_of_each_method(result.candidates)
    pairs = list(zip(comparison.running.seizures, comparison.candidate.seizures, strict=True))
    # If there are too many to draw, the missed ones matter most, and then the latest.
    shown = sorted(pairs, key=lambda pair: not pair[1].HasField("delay_seconds"))[
        -_MAX_SEIZURE_FIGURES:
    ]
    winner = next(candidate for candidate in result.candidates if candidate.chosen)
    channels = list(dict.fromkeys(filter(None, [winner.channel, *result.profile.channels])))[:4]
    return _TEMPLATES.get_template("report.html").render(
        title=title,
        result=result,
        comparison=comparison,
        best=best,
        seizures=[
            (old, new, figures.seizure(by_name[old.seizure.recording], channels, old, new))
            for old, new in pairs
            if (old, new) in shown
        ],
        searches=[
            (c.channel, search, figures.heat_map(search), figures.response(search))
            for c in best
            for search in c.diagnostics.filter_searches
        ],
        templates=[
            (c.channel, figures.template(by_name[epochs[0].recording], c.channel, epochs), epochs)
            for c in best
            for number in sorted({epoch.template for epoch in c.diagnostics.template_epochs})
            if (epochs := [e for e in c.diagnostics.template_epochs if e.template == number])
            and epochs[0].recording in by_name
        ],
        score=from_message,
        in_words=in_words,
    )
