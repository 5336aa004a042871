"""The agent on its own, without a network."""

import os
import queue
import signal
import socket
import subprocess
import threading

import gpiozero
import numpy as np
import pytest
from gpiozero.pins.mock import MockFactory

from edge_agent.agent import Agent
from edge_agent.alarms.monitor import Monitor
from edge_agent.config import (
    AlarmConfig,
    BatteryConfig,
    Config,
    SourceConfig,
    StorageConfig,
    read_device_file,
)
from edge_agent.health.battery import NO_LEVEL
from edge_agent.health.faults import EegFaults
from edge_agent.health.signal_watch import SignalWatch
from edge_agent.link.updates import Updates
from edge_agent.sources.items import Battery, Opened, Samples
from onsetwatch import default_profile, method_profile
from onsetwatch.detectors.wearing import Wearing
from onsetwatch.errors import OnsetwatchError, ProfileError
from onsetwatch.interval import Interval
from onsetwatch.launcher.processes import own_command
from onsetwatch.messaging.causes import cause, in_words
from onsetwatch.runtime.config import to_toml
from onsetwatch.runtime.running import uptime
from onsetwatch.signal.quality import CAUSES
from onsetwatch.v1.device_pb2 import (
    QUALITY_GOOD,
    QUALITY_MAINS,
    QUALITY_NO_CONTACT,
    Clip,
    Command,
    Event,
    Fault,
    Receipt,
    Status,
)
from tests.signals import LABELS, RATE, noise, patient, write_edf
from tests.stack import until

OPENED = Opened("test", LABELS, RATE)


@pytest.fixture
def running(tmp_path):
    """An agent with mock pins, and a queue that is its headset."""
    gpiozero.Device.pin_factory = pins = MockFactory()
    feed, stop = queue.SimpleQueue(), threading.Event()

    def source(_):
        yield OPENED
        while (item := feed.get()) is not None:
            if isinstance(item, Exception):
                raise item
            yield from (Samples(part) for part in np.split(item, item.shape[1] // RATE, axis=1))

    (tmp_path / "battery").write_text("80\n")
    config = Config(
        "pi",
        SourceConfig("simulated", stall_seconds=1),
        heartbeat_seconds=0.1,
        alarm=AlarmConfig(buzzer_pin=17, button_pin=27),
        battery=BatteryConfig(tmp_path / "battery"),
        storage=StorageConfig(tmp_path),
    )
    agent = Agent(config, source)
    agent.feed, agent.pins = feed.put, pins
    agent.faults = lambda: {fault.kind: fault.cause for fault in agent.status().faults}
    (thread := threading.Thread(target=agent.run, args=(stop,))).start()
    yield agent
    stop.set()
    feed.put(None)
    thread.join()
    pins.close()


def test_the_buzzer_sounds_and_the_button_cancels_and_then_marks(running):
    buzzer, button = running.pins.pin(17), running.pins.pin(27)
    running.feed(patient()[:, : 80 * RATE])
    until(lambda: buzzer.state)
    button.drive_low()
    until(lambda: not running._alarm.event)
    button.drive_high()
    until(lambda: not buzzer.state)
    button.drive_low()
    assert until(lambda: running._alarm.event).manual


def test_an_unplugged_headset_is_reported_and_its_return_is_no_seizure(running):
    samples = patient(seizures=())
    running.feed(samples[:, : 60 * RATE])
    running.feed(OnsetwatchError("the cable is out"))
    assert until(lambda: running.faults().get(Fault.KIND_NO_SAMPLES)) == "the cable is out"
    assert running.status().state == Status.STATE_NO_SAMPLES
    stream = running.monitor.feed.stream
    running.feed(samples[:, 60 * RATE :] + 40_000)
    until(lambda: running.monitor.feed.seconds > 130.2)
    assert running.monitor.feed.stream is stream and not running._alarm.event
    until(lambda: running.faults() == {Fault.KIND_NO_SAMPLES: "the headset sends nothing"})


def test_dropouts_too_short_to_be_a_fault_add_up_to_one(monkeypatch):
    now = 0
    monkeypatch.setattr("edge_agent.health.faults.uptime", lambda: now)
    eeg = EegFaults(SourceConfig("brainflow", board="muse_s_athena"))
    for _ in range(5):
        now += 4
        eeg.note_opened(OPENED)
        for _ in range(8):
            now += 1
            eeg.note_samples(np.random.default_rng(now).normal(size=(len(LABELS), RATE)))
    (fault,) = eeg.present(Wearing.WORN)
    assert "of the samples arrive" in fault.cause


def test_a_headset_whose_battery_level_never_comes_is_said_to_give_none(tmp_path, monkeypatch):
    now = uptime()
    monkeypatch.setattr("edge_agent.agent.uptime", lambda: now)
    source = SourceConfig("brainflow", board="muse_s_athena", stall_seconds=120)
    alarm, storage = AlarmConfig(("true",)), StorageConfig(tmp_path)
    agent = Agent(Config("pi", source, alarm=alarm, storage=storage), iter)
    agent._take(Opened("test", LABELS, RATE, gives_battery_level=True))
    assert NO_LEVEL not in agent.status().notice_causes
    now += 61
    assert NO_LEVEL in agent.status().notice_causes
    assert "gives no battery level" in agent.status().notices[0]
    for minute in range(30):
        now += 60
        agent._take(Battery(90 - minute))
    status = agent.status()
    assert not status.notices and not status.notice_causes
    assert status.headset_battery_percent == 61
    assert status.headset_battery_seconds == pytest.approx(0.85 * 3600)
    agent.post.outbox.close()


def test_lasting_bad_signal_and_a_low_battery_are_named_and_clear(running, tmp_path):
    samples = patient(seizures=())
    bad = samples.copy()
    bad[1], bad[2, 20 * RATE :] = np.nan, 187_500
    running.feed(bad)
    until(
        lambda: (
            in_words(*running._eeg.signal.causes) == "F7-T7: samples are missing; Fp2-F8: railed"
        )
    )
    (tmp_path / "battery").write_text("12")
    until(lambda: running.faults().get(Fault.KIND_LOW_BATTERY) == "12% left")
    running.feed(samples)
    until(lambda: not running._eeg.signal.causes)


def test_a_detector_that_crashes_is_reported_and_restarted(running):
    until(lambda: running.monitor.detection.pipeline).process = lambda _: 1 / 0
    running.feed(patient())
    until(lambda: running._alarm.event)
    assert "the device's log" in running.faults()[Fault.KIND_DETECTOR]


def test_an_unworn_headset_is_a_state_of_its_own(running):
    running.feed(noise(60))
    until(lambda: running.monitor.feed.seconds >= 60)
    status = running.status()
    assert status.state == Status.STATE_NOT_WORN
    assert [fault.kind for fault in status.faults] == [Fault.KIND_NOT_WORN]
    running.feed(patient(seizures=()))
    until(lambda: running.monitor.feed.seconds >= 190)
    assert running.status().state == Status.STATE_MONITORING and not running._alarm.event


def test_flat_eeg_after_a_seizure_is_reported_and_the_buzzer_goes_on(running):
    running.feed(np.hstack([patient()[:, : 100 * RATE], noise(200)]))
    until(lambda: running.monitor.feed.seconds >= 300)
    status = running.status()
    assert status.state == Status.STATE_FLAT_EEG
    assert "breathing" in status.faults[0].cause
    assert running.monitor.events.current.alarmed and running._alarm.event


def test_one_second_over_and_over_is_no_eeg(running):
    samples = patient(seizures=())
    running.feed(np.hstack([samples[:, : 30 * RATE], np.tile(samples[:, :RATE], 40)]))
    until(lambda: running.monitor.feed.seconds >= 70)
    assert running.status().state == Status.STATE_NO_SAMPLES
    assert running._eeg.falsehood and running.monitor.monitored_seconds < 45
    running.feed(samples[:, 40 * RATE :])
    until(lambda: not running._eeg.falsehood)


def test_a_test_alarm_sounds_the_buzzer_and_the_button_ends_it_without_marking(running):
    buzzer = running.pins.pin(17)
    assert running.status().has_local_alarm
    running._on_command(Command(test_alarm_id="t"))
    until(lambda: buzzer.state)
    running.press_button()
    until(lambda: not running._alarm._sound)
    assert not running._alarm.event


def test_the_device_does_not_chirp_while_the_headset_is_off_for_the_day(running, monkeypatch):
    monkeypatch.setattr("edge_agent.agent._LOCAL_FAULT_SECONDS", 0)
    until(lambda: running._alarm._sound == "fault")
    running._on_receipt(Receipt(message_id=running._uplink._question, headset_off=True))
    until(lambda: not running._alarm._sound)


def monitor_of(events, cuts):
    monitor = Monitor(default_profile(), events.append, cuts.append, 3600)
    monitor.open(OPENED, 0)
    return monitor


def test_a_profile_that_does_not_fit_changes_nothing_and_at_a_start_gives_way():
    unfit = method_profile("line-length")
    unfit.version, unfit.channels[:] = 2, ["O1"]
    monitor = monitor_of([], [])
    with pytest.raises(ProfileError, match="needs O1"):
        monitor.switch(unfit)
    assert monitor.detection.version == 0
    monitor.detection.profile = unfit
    monitor.detection.start()
    assert monitor.detection.version == 0 and monitor.detection.refusal.code == "profile-unfit"


def feed(monitor, samples):
    for second in np.split(samples, samples.shape[1] // RATE, axis=1):
        monitor.process(second)


def test_an_event_ends_only_when_the_flat_eeg_does_and_keeps_the_seizures_length():
    monitor = monitor_of(events := [], [])
    feed(monitor, np.hstack([patient()[:, : 100 * RATE], noise(60), patient(1, 1, ()), noise(60)]))
    assert events[-1].kind == Event.KIND_ALARM
    feed(monitor, patient(1, 30, ()))
    assert (events[-1].kind, events[-1].interrupted) == (Event.KIND_END, False)
    assert events[-1].elapsed_seconds < 45


@pytest.mark.parametrize("seconds", [15, 17, 19, 21, 30])
def test_a_dropout_in_a_seizure_never_stops_its_clock(seconds):
    monitor, samples = monitor_of(events := [], []), patient(0, 200, [Interval(60, 200)])
    samples[:, 100 * RATE : (100 + seconds) * RATE] = np.nan
    feed(monitor, samples[:, : 150 * RATE])
    assert monitor.events.current.alarmed
    assert all(event.interrupted for event in events if event.kind == Event.KIND_END)


def test_a_restart_after_a_crash_still_knows_that_flat_eeg_followed_a_seizure():
    monitor = monitor_of([], [])
    feed(monitor, np.hstack([patient()[:, : 100 * RATE], noise(30)]))
    monitor.close(interrupted=True)
    monitor.detection.start()
    feed(monitor, noise(30))
    assert monitor.detection.wearing is Wearing.FLAT_EEG


@pytest.mark.parametrize(("labels", "found"), [(LABELS, True), (LABELS[::-1], False)])
def test_after_a_restart_the_ring_is_the_lead_in_if_it_is_the_same_headset(tmp_path, labels, found):
    storage = StorageConfig(tmp_path)
    config = Config(
        "pi", SourceConfig("simulated"), alarm=AlarmConfig(command=["true"]), storage=storage
    )
    samples = patient(0, 200, [Interval(10, 50), Interval(160, 200)])

    def event_after(opened, part):
        stop = threading.Event()

        def source(_):
            yield opened
            yield from map(Samples, np.split(part, 10, axis=1))
            stop.wait()

        agent = Agent(config, source)
        (thread := threading.Thread(target=agent.run, args=(stop,))).start()
        until(lambda: agent.monitor.feed.position == part.shape[1])
        event = agent.monitor.events.current
        stop.set()
        thread.join()
        return event

    event_after(OPENED, samples[:, : 160 * RATE])
    event = event_after(Opened("test", labels, RATE), samples[:, 165 * RATE : 185 * RATE])
    assert bool(event and event.alarmed and 0 <= event.start_seconds < 10) == found


@pytest.mark.parametrize("seconds", [100, 130])
def test_warming_up_reports_no_old_seizure_again(seconds):
    monitor = monitor_of(events := [], cuts := [])
    monitor.detection.warm_up([(patient()[:, : seconds * RATE], 4)])
    assert monitor.detection.pipeline.ready
    feed(monitor, patient(1, 30, ()))
    assert events == cuts == []


def test_some_background_is_sent_for_tuning():
    cuts = []
    monitor = monitor_of([], cuts)
    for part in np.split(patient(0, 700, ()), 70, axis=1):
        monitor.process(part)
    assert [c.stop - c.start for c in cuts if c.reason == Clip.REASON_BACKGROUND] == [120]


def device_file(folder, **changes):
    table = {
        "device_id": "pi",
        "source": {"kind": "simulated", "speed": 50},
        "alarm": {"command": ["true"]},
    }
    (folder / "pi.toml").write_text(to_toml(table | changes))
    return folder / "pi.toml"


def test_standard_input_the_alarm_command_the_button_signal_and_systemd(tmp_path):
    heard = tmp_path / "heard; $(x)"
    source = {"kind": "stdin", "channels": LABELS, "sampling_frequency": RATE, "format": "float32"}
    path = device_file(
        tmp_path,
        source=source,
        alarm={"command": ["sh", "-c", 'echo $ONSETWATCH_ALARM >"$0"', heard]},
    )
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name := f"\0onsetwatch-test-{os.getpid()}")
        systemd.settimeout(60)
        environment = os.environ | {"NOTIFY_SOCKET": "@" + name[1:]}
        with subprocess.Popen(
            own_command("edge", "--config", path),
            stdin=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment,
        ) as agent:
            try:
                assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
                agent.stdin.write(patient().T.astype("<f4").tobytes())
                until(lambda: heard.read_text() == "seizure\n", ignoring=[OSError])
                agent.send_signal(signal.SIGUSR1)
                assert any(b"cancelled" in line for line in agent.stderr)
            finally:
                agent.terminate()
                agent.stderr.read()  # or its last lines would meet a closed pipe
    assert agent.returncode == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"source": {"kind": "replay", "pahts": ["a"]}},
            "unknown key source.pahts; did you mean source.paths?",
        ),
        ({"source": {"kind": "wifi"}}, "source.kind is 'wifi'; choose from replay"),
        ({"source": {"kind": "serial"}}, "source.port is missing"),
        ({"source": {"kind": "replay", "paths": ["gone.edf"]}}, "gone.edf: No such file"),
        ({"heartbeat_seconds": "10"}, "heartbeat_seconds must be a number"),
        ({"format_version": 2}, "format version 2"),
        ({"detector": "sonf"}, "choose from built-in, line-length"),
        ({"detector": "line-length", "profile": "p.json"}, "keep one of them"),
        ({"alarm": {}}, "would reach nobody"),
        (
            {"broker": {"address": "elsewhere:1", "username": "a", "password": "b"}},
            "needs a certificate_authority",
        ),
    ],
)
def test_a_wrong_key_is_named(tmp_path, refused, changes, words):
    assert words in refused("edge", "--config", device_file(tmp_path, **changes))


@pytest.mark.parametrize("detector", ["line-length", "lms-averaging", "osorio-frei"])
def test_a_device_with_no_server_runs_one_method_by_one_key(tmp_path, detector):
    config = read_device_file(device_file(tmp_path, detector=detector, setting="quiet"))
    assert Updates(config).starting_profile == method_profile(detector, setting="quiet")


def test_doctor_says_what_to_fix(tmp_path, command):
    assert "the signal is good" in command("doctor", "--config", device_file(tmp_path))[1]
    samples = patient()
    samples[0] = 0
    source = {"kind": "replay", "paths": [write_edf(tmp_path / "a.edf", samples)], "speed": 50}
    status, said, _ = command("doctor", "--config", device_file(tmp_path, source=source))
    assert status == 1 and "FIX  source  Fp1-F7: flat; connect the electrode" in said


@pytest.mark.parametrize("grade", CAUSES)
def test_doctor_has_a_remedy_for_each_bad_grade(tmp_path, command, monkeypatch, grade):
    monkeypatch.setattr("onsetwatch.pipeline.Pipeline.quality", {"TP9": grade})
    status, said, _ = command("doctor", "--config", device_file(tmp_path), "--no-sound")
    assert status == 1 and f"FIX  source  TP9: {CAUSES[grade]}; " in said


@pytest.mark.parametrize(
    ("status", "words"), [(0, "did you hear it"), (1, "FIX  alarm   the alarm")]
)
def test_doctor_sounds_the_local_alarm(tmp_path, command, status, words):
    script = f'echo $ONSETWATCH_ALARM >"$0"; exit {status}'
    path = device_file(tmp_path, alarm={"command": ["sh", "-c", script, tmp_path / "heard"]})
    command("doctor", "--config", path, "--no-sound")
    assert not (tmp_path / "heard").exists()
    assert words in command("doctor", "--config", path)[1]
    assert (tmp_path / "heard").read_text() == "seizure\n"


@pytest.mark.parametrize(
    ("others", "words"),
    [
        (QUALITY_GOOD, ""),
        (QUALITY_MAINS, "TP9, AF7: mains interference"),
        (QUALITY_NO_CONTACT, "TP9: mains interference; AF7: no contact with the skin"),
    ],
)
def test_hum_wakes_nobody_while_a_channel_is_without_it(others, words):
    watch = SignalWatch()
    for second in range(40):
        watch.observe(second, {"TP9": QUALITY_MAINS, "AF7": others})
    assert in_words(*watch.causes) == words


def test_a_headset_that_is_mostly_away_is_bad_signal():
    watch = SignalWatch()
    for second in range(0, 40, 5):
        watch.miss(4)
        watch.observe(second, {"C3": QUALITY_GOOD})
    assert watch.causes == [cause("channels-missing", channels="C3")] and watch.every_channel


def test_a_copy_on_the_same_computer_has_another_boot_id_and_a_restart_has_not(tmp_path):
    def boot_ids(name):
        (folder := tmp_path / name).mkdir(exist_ok=True)
        alarm, storage = AlarmConfig(("true",)), StorageConfig(folder)
        agent = Agent(Config("pi", SourceConfig("simulated"), alarm=alarm, storage=storage), iter)
        sent = []
        agent.post.outbox.put(Event(message_id="m", event_id="e"))
        agent.post.outbox.send_due(sent.append)
        agent.post.outbox.close()
        return {agent.status().boot_id, sent[0].boot_id}

    assert len(first := boot_ids("first")) == 1
    assert first == boot_ids("first") != boot_ids("copy")
