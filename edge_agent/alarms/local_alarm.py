"""The device's own alarm and button, which need no network.

A seizure's alarm goes on until someone answers, at the device or through the server. It begins
again after a restart within the hour, if the server has not had it. To unplug the device once the
seizure has ended counts as an answer. A pause on the server silences it only once the seizure has
ended. A test alarm sounds as a seizure does, for 10 s, with the cause `a test`.

If a seizure goes on for 25 s after the button has cancelled it, it alarms once more. A second press
then holds until the detectors have seen no seizure for 5 s.
"""

import logging
import math
import os
import subprocess
from collections.abc import Callable
from typing import Any

from edge_agent.alarms.speakers import Speakers
from edge_agent.config import AlarmConfig
from onsetwatch.messaging.causes import cause, in_words
from onsetwatch.runtime.running import uptime
from onsetwatch.v1.device_pb2 import Cause, Event

log = logging.getLogger(__name__)
_REPEAT_SECONDS = {"seizure": 5, "test": 5, "fault": 60}
_BEEPS = {"seizure": (0.3, 0.2), "test": (0.3, 0.2), "fault": (0.1, 10)}  # seconds on, seconds off
_COMMAND_SECONDS = 60
_HOLD_SECONDS = 1  # so that a knock on the button during a convulsion does not cancel the alarm
_FAULT_MUTE_SECONDS = 900
_TEST_SECONDS = 10


class LocalAlarm:
    """A failure here never stops the agent; it becomes `problem`, which reaches the caregivers."""

    def __init__(self, config: AlarmConfig, on_button: Callable[[], None]) -> None:
        self._config = config
        self.event: Event | None = None
        """The event that it is sounding for."""
        self._until = math.inf
        self._test_id, self._test_until = "", 0.0
        self._sound = ""
        self._muted_until = 0.0
        self._speakers = Speakers() if config.speaker and not config.command else None
        self._players: list[subprocess.Popen[bytes]] = []
        """The user's command, or a process for each speaker."""
        self._ran_at = 0.0
        self._buzzer: Any = None
        self._button: Any = None
        self._gpio_problem: Cause | None = None
        self._command_problem: Cause | None = None
        if config.buzzer_pin is not None or config.button_pin is not None:
            try:
                import gpiozero

                if config.buzzer_pin is not None:
                    self._buzzer = gpiozero.Buzzer(config.buzzer_pin)
                if config.button_pin is not None:
                    self._button = gpiozero.Button(config.button_pin, hold_time=_HOLD_SECONDS)
                    self._button.when_held = lambda: on_button()
            except Exception as error:
                self._gpio_problem = cause("gpio-failed", detail=error)
                log.error("%s", in_words(self._gpio_problem))

    @property
    def problem(self) -> Cause | None:
        is_mute = self._speakers and self._speakers.has_stopped_working and not self._buzzer
        speaker_problem = cause("speaker-failed") if is_mute else None
        return self._gpio_problem or self._command_problem or speaker_problem

    @property
    def exists(self) -> bool:
        has_speaker = bool(self._speakers and self._speakers.may_work)
        return self._config.buzzer_pin is not None or bool(self._config.command) or has_speaker

    def test(self, test_id: str) -> None:
        """Sound as for a seizure."""
        self._test_id, self._test_until = test_id, uptime() + _TEST_SECONDS

    def follow(self, event: Event) -> None:
        """It sounds until someone answers, unless the device's file sets a limit."""
        limit = self._config.after_end_seconds
        until = math.inf if limit is None else uptime() + limit
        if event.kind == Event.KIND_ALARM:
            self.event, self._until = event, until if event.manual else math.inf
        elif self.event and self.event.event_id == event.event_id and event.kind == Event.KIND_END:
            self._until = until

    def silence(self, event_id: str) -> None:
        if self.event and self.event.event_id == event_id:
            self.event = None
        elif event_id == self._test_id:
            self._test_until = 0

    def mute(self) -> bool:
        """End a test, or quiet the fault sound for a while. False if there is neither to hear."""
        audible = self._sound in ("test", "fault") and self.exists
        self._test_until = 0
        if audible and self._sound == "fault":
            self._muted_until = uptime() + _FAULT_MUTE_SECONDS
        return audible

    def step(self, fault: str) -> None:
        now = uptime()
        if now > self._until:
            self.event, self._until = None, math.inf
        complains = fault and self._config.on_faults and now >= self._muted_until
        wanted = {"seizure": self.event, "test": now < self._test_until, "fault": complains}
        sound = next((name for name, is_wanted in wanted.items() if is_wanted), "")
        self._note_command_status()
        if sound != self._sound:
            self._sound, self._ran_at = sound, -float("inf")
            self._end_command()
            if self._buzzer and sound:
                self._buzzer.beep(*_BEEPS[sound])
            elif self._buzzer:
                self._buzzer.off()
        if now - self._ran_at > _COMMAND_SECONDS:
            self._end_command()
        due = sound and now - self._ran_at >= _REPEAT_SECONDS[sound]
        if due and not self._players:
            self._ran_at = now
            # A test takes the seizure's own path through the user's command.
            words = {"seizure": "", "test": "a test", "fault": fault}[sound]
            self._run_command("fault" if sound == "fault" else "seizure", words)

    def close(self) -> None:
        self._end_command()
        for device in filter(None, (self._buzzer, self._button)):
            device.close()

    def _note_command_status(self) -> None:
        statuses = [player.poll() for player in self._players]
        if not statuses or None in statuses:
            return
        self._players, self._command_problem = [], None
        if self._speakers:
            self._speakers.note_outcome(has_played=0 in statuses)
        elif statuses[0]:
            self._command_problem = cause("command-failed", status=statuses[0])

    def _run_command(self, sound: str, words: str) -> None:
        told = {"ONSETWATCH_ALARM": sound, "ONSETWATCH_CAUSE": words.replace("\0", "")}
        try:
            if command := self._config.command:
                player = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=os.environ | told)
                self._players = [player]
            elif self._speakers:
                self._players = self._speakers.play(sound)
        except OSError as error:
            self._command_problem = cause("command-unrunnable", detail=error.strerror)
            log.error("%s", in_words(self._command_problem))

    def _end_command(self) -> None:
        while self._players:
            player = self._players.pop()
            player.kill()
            player.wait()
