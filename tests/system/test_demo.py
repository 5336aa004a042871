"""The whole loop, as separate processes."""

import re
import subprocess

import psutil
import pytest

from onsetwatch.launcher.demo.phone import Phone
from onsetwatch.launcher.processes import own_command
from tests.stack import PATIENCE_SECONDS


def demo(*words):
    process = psutil.Popen(
        own_command("demo", *words), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    said, children = "", set()
    with process:
        try:
            for line in process.stdout:
                said += line
                if "playing" in line:
                    children.update(process.children(recursive=True))
        except BaseException:
            process.terminate()
            raise
    assert not psutil.wait_procs(children, timeout=PATIENCE_SECONDS)[1], "it left processes behind"
    assert "Traceback" not in said
    return process.returncode, said


@pytest.mark.long
def test_a_childs_real_seizures_reach_a_webhook_and_tune_the_device(corpus):
    received = []
    with Phone(received.append) as webhook:
        folder = corpus / "two-channel/sub-chb01"
        status, said = demo(folder, "--speed", "20", "--notify", webhook.url, "--exit")
    assert status == 0, said
    assert int(re.search(r"alarms for (\d) of 7 seizures", said)[1]) >= 6
    alarms = {message["event_id"] for message in received if message["purpose"] == "alarm"}
    assert len(alarms) >= 6
    pushed = re.findall(r"push +profile (\d+)", said)[-1]
    assert f"the device is running profile {pushed}" in said


def test_the_simulated_story_is_told_in_order():
    status, said = demo("--speed", "12", "--exit")
    assert status == 0, said
    steps = [
        "simulated",
        "seizure ",
        "notification",
        "verdict",
        "tuning",
        "push",
        "acknowledgement",
        "under profile",
        "done",
    ]
    assert re.search(".*".join(steps), said, re.DOTALL), said


def test_bad_input(tmp_path, refused):
    assert "no recordings" in refused("demo", tmp_path)
    status, said = demo("--notify", "pigeon://coop", "--exit")
    assert status == 1 and "not a notification URL" in said
