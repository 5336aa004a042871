"""One push to a fleet of simulated devices, while seizure alarms are raised.

python -m benchmarks.push [--devices 1000] [--embedded]

It changes one parameter of the built-in profile, so each device is sent 170 kB. A tenth of the
devices are away for its first half minute, and the tuning service is killed when half have it.

No EEG is stored, so nothing is replayed. With stored EEG, the plan first replays one patient at a
time.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.fleet import allow_many_connections
from benchmarks.load import Bench, show
from onsetwatch.launcher.processes import own_command
from onsetwatch.parameters.changing import with_values
from onsetwatch.profiles import content_id, default_profile
from tests.stack import Stack

AWAY_SECONDS, LONGEST_SECONDS = 30, 300


def push(bench, threshold, away_seconds):
    """Gives the alarms' latencies meanwhile."""
    stack, fleet, here = bench.stack, bench.fleet, bench.devices - bench.devices // 10
    wanted = content_id(with_values(default_profile(), {"confirmer.threshold": threshold}))
    words = [f"p{number}" for number in reversed(range(bench.devices))]
    words += ["--set", f"confirmer.threshold={threshold}", "--yes", "--wait"]
    command = own_command("tuning", "push", *words, "--data", stack.site.folder)
    began, sent, away, killed_at = time.monotonic(), [], list(range(here, bench.devices)), None
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as pushing:
        while (taken := fleet.content_ids().count(wanted)) < bench.devices:
            seconds = time.monotonic() - began
            if seconds > LONGEST_SECONDS or pushing.poll() is not None:
                pushing.kill()
                raise AssertionError(f"only {taken} have taken it after {seconds:.0f} s")
            if taken >= bench.devices / 2 and killed_at is None:
                killed_at = taken
                stack.tuning.kill()
                stack.tuning.start()
            for _ in range(5 if seconds > away_seconds else 0):
                if away:
                    fleet.reconnect(away.pop())
            sent += bench.alarms(lambda count: count < 1, here)
        seconds = time.monotonic() - began
        while pushing.poll() is None:
            fleet.run(0.1)
    mismatched = stack.grpc("ListDevices").mismatched
    assert (pushing.returncode, mismatched) == (0, 0)
    assert set(fleet.content_ids()) == {wanted}
    print(
        f"all {bench.devices} took it in {seconds:.1f} s, with the service killed at {killed_at}; "
        f"the command returned after {time.monotonic() - began:.1f} s; none is on another profile"
    )
    return list(bench.latencies(sent))


def main(folder, devices, embedded, rounds=3, usual=400, away_seconds=AWAY_SECONDS):
    """Quiet spells and pushes take turns, so that a change in the machine's speed meets both."""
    allow_many_connections()
    with Stack(folder, production=not embedded) as stack:
        bench, here = Bench(stack, devices), devices - devices // 10
        bench.grow_to(devices, away_seconds / 2)
        quiet, during = [], []
        for number in range(rounds):
            for gone in range(here, devices):
                bench.fleet.drop(gone)
            quiet += list(bench.latencies(bench.alarms(lambda count: count < usual, here)))
            during += push(bench, f"{3.5 + number / 10}", away_seconds)
        high = show("alarms without a push", quiet)
        print(f"  p99 is {show('alarms during one', during) / high:.1f} times as high during one")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--embedded", action="store_true", help="not Mosquitto and PostgreSQL")
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), **vars(parser.parse_args()))
