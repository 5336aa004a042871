"""Releases to upgrade from and to: copies of this one, each with a change."""

import shutil
import time

from tests.stack import ROOT

_AGENT = "edge_agent/agent.py"
_RUN = "    def run(self, stop: threading.Event) -> None:\n"
_ENOUGH = "now.is_well and os.path.exists('enough')"
CHANGES = {
    "sound": ("edge_agent/__init__.py", '"""', '"""Later. '),
    "unloadable": (_AGENT, "import logging\n", "import logging, not_there\n"),
    "deaf": ("edge_agent/alarms/monitor.py", "events.report(pipeline.process(samples))", "pass"),
    "one-way": ("edge_agent/storage/outbox.py", "FORMAT_VERSION = ", "FORMAT_VERSION = 1 + "),
    "uncompilable": ("onsetwatch/kernels/module.c", "#include", "#error\n#include"),
    "slow": (_AGENT, _RUN, f"{_RUN}        time.sleep(25)\n"),
    "crashing": (_AGENT, _RUN, f"{_RUN}        1 / 0\n"),
    "hanging": (_AGENT, _RUN, f"{_RUN}        tell_systemd('READY=1'); time.sleep(1e4)\n"),
    "blind": (_AGENT, "self._take(item)", "pass"),
    "cut-off": (_AGENT, "self._uplink.start(", "(lambda _: None)("),
}
"""In a file, what is replaced, and with what."""


def change(root, name, old, new):
    text = (root / name).read_text()
    assert old in text
    (root / name).write_text(text.replace(old, new, 1))


def copy(source, root, *changes):
    for package in ("onsetwatch", "edge_agent"):
        shutil.copytree(source / package, root / package)
    for each in changes:
        change(root, *each)
    return root


def hasty(root, probation_seconds):
    """This release, with seconds in place of minutes. The file `enough` ends a good probation."""
    name = "edge_agent/upgrading/upgrades.py"
    return copy(
        ROOT,
        root,
        (name, "PROBATION_SECONDS = 120", f"PROBATION_SECONDS = {probation_seconds}"),
        (name, "STEADY_SECONDS = 20", "STEADY_SECONDS = 0"),
        (name, "AFTER_ALARM_SECONDS = 1800", "AFTER_ALARM_SECONDS = 2"),
        (
            "edge_agent/upgrading/probation.py",
            "not self.is_withdrawn",
            f"not (self.is_withdrawn or {_ENOUGH})",
        ),
        (name, "self._step, 1)", "self._step, 0.1)"),
    )


def zone_where_it_is(hour):
    return f"Etc/GMT{(time.gmtime().tm_hour - hour + 12) % 24 - 12:+}"
