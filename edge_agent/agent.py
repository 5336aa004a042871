"""The agent's main loop.

Detection, the heartbeat and systemd's watchdog share one thread on purpose: if detection hangs,
the heartbeat stops with it and someone is told.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np
from prometheus_client import Counter, Gauge

from edge_agent.alarms.events import follow_up
from edge_agent.alarms.local_alarm import LocalAlarm
from edge_agent.alarms.monitor import Monitor
from edge_agent.clock import Stamp, agent_boot_id
from edge_agent.config import Config
from edge_agent.health.battery import NO_LEVEL, BatteryGauge
from edge_agent.health.drain import Drain
from edge_agent.health.faults import EegFaults, fault_of
from edge_agent.link.fallback import Fallback
from edge_agent.link.night_log import NightLog
from edge_agent.link.post import EarlierPost, Post
from edge_agent.link.push_pieces import PushPieces
from edge_agent.link.shadowing import Shadowing
from edge_agent.link.updates import Updates
from edge_agent.link.uplink import Uplink
from edge_agent.sources import Failed, Finished, Reader, Source
from edge_agent.sources.items import Battery, Gap, Item, Opened, Samples
from edge_agent.upgrading.condition import Condition
from edge_agent.upgrading.upgrades import Upgrades
from onsetwatch import __version__
from onsetwatch.blocks import Floats
from onsetwatch.detectors import plugins
from onsetwatch.detectors.wearing import Wearing
from onsetwatch.errors import OnsetwatchError
from onsetwatch.messaging import topics
from onsetwatch.messaging.causes import UNEXPECTED, cause, in_words
from onsetwatch.runtime.running import Loop, tell_systemd, uptime
from onsetwatch.v1.device_pb2 import Cause, Command, Event, Fault, Receipt, Status, Summary

log = logging.getLogger(__name__)
_EVENTS = Counter("onsetwatch_edge_events", "Event messages made", ["kind"])
_SIGNAL = Counter("onsetwatch_edge_signal_seconds", "Seconds of EEG processed")
_UNCONFIRMED = Gauge("onsetwatch_edge_unconfirmed_events", "Event messages in the outbox")
_VERSION = Gauge("onsetwatch_edge_profile_version", "The profile that is running")
_FAULTS = Gauge("onsetwatch_edge_faults", "Faults at present")
_CONNECTED = Gauge("onsetwatch_edge_broker_connected", "1 while the broker is connected")
_IDLE_SECONDS = 0.3
_LOCAL_FAULT_SECONDS = 60
_DETECTOR_FAULT_SECONDS = 300
_FIRST_LEVEL_SECONDS = 60  # some firmware sends none, though its board is said to
_LAST_WORDS_SECONDS = 3
_RESTART_HEARTBEAT_SECONDS = 20  # the server waits for three
_SOUND_AGAIN_SECONDS = 3600  # after a restart, for an alarm that nobody has had
_STATES_BY_FAULT = {
    Fault.KIND_NO_SAMPLES: Status.STATE_NO_SAMPLES,
    Fault.KIND_NOT_WORN: Status.STATE_NOT_WORN,
    Fault.KIND_FLAT_EEG: Status.STATE_FLAT_EEG,
}
_BLINDING = (*_STATES_BY_FAULT, Fault.KIND_BAD_SIGNAL)


class Agent:
    def __init__(
        self, config: Config, source: Source, upgrades: Callable[[Uplink], Upgrades] | None = None
    ) -> None:
        self._config = config
        self._source = source
        self._calls: deque[Callable[[], object]] = deque(maxlen=1000)  # from other threads
        self._uplink = Uplink(config)
        self._upgrades = upgrades(self._uplink) if upgrades else None
        self._is_restarting = False
        self._updates = Updates(config, partial(self._uplink.send, topics.PROFILE_ACK))
        self.post = Post(config.folder, config.enrolment_id, config, self._uplink)
        self._earlier_post = EarlierPost(config, self._uplink)
        self._fallback = Fallback(config, self._uplink, self.post.outbox, self._on_phone_answer)
        self._night = NightLog(self._on_summary)
        self._clip_loop = Loop("clips", self._store_and_upload, 0.5)
        self.monitor = Monitor(
            self._updates.starting_profile,
            self._on_event,
            self.post.clips.order if config.broker else lambda _: None,
            config.storage.background_every_minutes * 60,
            config.setting,
            artificial=config.source.is_artificial,
            earlier=self.post.ring.latest,
        )
        self._shadowing = Shadowing(config, self.monitor, self.post)
        ask = partial(self._uplink.send, topics.PUSH_REQUEST, qos=0)
        self._profile_pieces = PushPieces(ask, self._updates.offer)
        self._shadow_pieces = PushPieces(ask, self._shadowing.offer)
        self._uplink.on_room = self._clip_loop.wake
        self._uplink.is_urgent = lambda: len(self.post.outbox) > 0
        self._alarm = LocalAlarm(config.alarm, self.press_button)
        if not (config.broker or self._alarm.exists):
            raise OnsetwatchError(
                "with no [broker], no [alarm] and no speaker, an alarm would reach nobody"
            )
        self._battery = BatteryGauge(config.battery)
        self._drain = Drain(config.folder / "drain.json", config.source)
        self._eeg = EegFaults(config.source)
        self._level_due_at = 0.0
        """When a headset that has given no battery level is said to give none."""
        self._finished = False
        self._crash: tuple[float, Cause] | None = None
        self._blind_since: float | None = None
        self._told: object = None
        self._told_at = -float("inf")

    def press_button(self) -> None:
        self._calls.append(self._on_button)

    def run(self, stop: threading.Event) -> None:
        if unheard := self.post.outbox.unheard_alarm(_SOUND_AGAIN_SECONDS):
            self._alarm.follow(unheard)
            self._alarm.follow(follow_up(unheard, Event.KIND_END))
        self.post.end_cut_off_events()
        if self._upgrades:
            self._upgrades.start(follows_an_event=len(self.post.outbox) > 0)
        if unheard:
            self._fallback.resume(unheard)
        self._uplink.on_refused = self._fallback.on_refused
        self._uplink.subscribe(topics.BRIEFING, self._fallback.offer)
        self._uplink.subscribe(topics.RECEIPT, self._on_receipt)
        self._uplink.subscribe(topics.PROFILE, self._updates.offer)
        self._uplink.subscribe(topics.SHADOW, self._shadowing.offer)
        self._uplink.subscribe(topics.COMMAND, self._on_command)
        self._uplink.start(lambda: self._calls.append(self._on_connected))
        self._clip_loop.start()
        self._shadowing.start()
        reader = Reader(self._source, self._config.source)
        tell_systemd("READY=1")
        try:
            while not (stop.is_set() or self._is_restarting or self._is_done()):
                if item := reader.take(_IDLE_SECONDS):
                    self._take(item)
                self._step()
            reader.begin_to_stop()
            self._say_goodbye()
        finally:
            if self._upgrades:
                self._upgrades.stop()
            self._shadowing.stop()
            self._clip_loop.stop()
            self.post.ring.write_out(everything=True)
            self._night.flush()
            self._store_and_upload()
            self._uplink.stop()
            self._fallback.close()
            self._alarm.close()
            self.post.outbox.close()
            self._earlier_post.close()
            reader.stop()  # last, as it may take seconds

    def _store_and_upload(self) -> None:
        self.post.store_and_upload()
        self._earlier_post.step()

    def _on_summary(self, began: Stamp, summary: Summary) -> None:
        if self._config.broker:
            summary.artificial = self._config.source.is_artificial
            self.post.summaries.put(began, summary)

    def _is_done(self) -> bool:
        post, is_busy = self.post, self._shadowing.is_busy
        clips = len(post.clips) and not self._uplink.is_metered
        drained = not (is_busy or len(post.outbox) or clips or len(post.shadow_reports))
        return self._finished and self._config.source.at_end == "exit" and drained

    def _say_goodbye(self) -> None:
        self.monitor.close(interrupted=True)
        deadline = uptime() + _LAST_WORDS_SECONDS
        while len(self.post.outbox) and self._uplink.connected and uptime() < deadline:
            time.sleep(0.05)
        if self._is_restarting:  # "Device silent" rings only if it does not come back
            status = self.status()
            status.heartbeat_seconds = _RESTART_HEARTBEAT_SECONDS
            if status.state == Status.STATE_MONITORING:
                status.state = Status.STATE_WARMING_UP
            self._uplink.beat(status)
        else:
            self._uplink.say_stopped()

    def _take(self, item: Item | Failed | Finished) -> None:
        monitor = self.monitor
        try:
            match item:
                case Opened():
                    log.info("reading %s", item.name)
                    self._updates.try_on(item, monitor)
                    monitor.open(item, self._eeg.seconds_away)
                    self._eeg.note_opened(item)
                    wait = _FIRST_LEVEL_SECONDS if item.gives_battery_level else 0
                    self._level_due_at = uptime() + wait
                case Samples(microvolts) if monitor.detection.pipeline:
                    self._take_samples(microvolts)
                case Gap(seconds) if monitor.detection.pipeline:
                    monitor.skip(seconds)
                    self._eeg.signal.miss(seconds)
                case Battery(percent):
                    self._battery.headset_percent = percent
                    self._drain.note(percent, uptime())
                case Failed(why):
                    self._eeg.source_problem = why
                case Finished():
                    log.info("the source has reached its end")
                    self._finished = True
                    monitor.close(interrupted=self._config.source.kind != "replay")
        except plugins.FailedError as error:
            log.exception("%s; the built-in profile takes over", error)
            monitor.close(interrupted=True)
            monitor.detection.start(error)
        except Exception:
            log.exception("detection failed; starting it afresh")
            self._crash = uptime(), cause("detection-restarted", detail=UNEXPECTED)
            monitor.close(interrupted=True)
            monitor.detection.start()

    def _take_samples(self, microvolts: Floats) -> None:
        feed, pipeline = self.monitor.feed, self.monitor.detection.pipeline
        assert pipeline
        self._eeg.note_samples(microvolts)
        if self._eeg.falsehood:  # nothing may be learnt from it, or count as monitored
            microvolts = np.full(microvolts.shape, np.nan)
        self.post.ring.append(feed.stream, feed.position, microvolts)
        self.monitor.process(microvolts)
        self._night.summariser.add(microvolts, feed.stream.sampling_frequency)
        event = self.monitor.events.current
        alarming = event and event.alarmed  # a convulsion is no fault
        if not (alarming or self._eeg.falsehood) and pipeline.wearing is Wearing.WORN:
            self._eeg.signal.observe(feed.seconds, pipeline.quality)
        _SIGNAL.inc(feed.block_seconds)

    def _step(self) -> None:
        while self._calls:
            self._calls.popleft()()
        self._updates.apply(self.monitor)
        self._fallback.step()
        self.post.send_events()
        self.post.outbox.save()
        faults, detection = self._faults(), self.monitor.detection
        state = self._state(faults)
        self._note_blindness(faults)
        self._alarm.step(self._reason_to_chirp(faults))
        self._night.step(detection.pipeline, starved=state == Status.STATE_NO_SAMPLES)
        kinds = [(fault.kind, fault.every_channel) for fault in faults]
        running = (
            detection.version,
            detection.content_id,
            self._updates.sequence,
            self._fallback.briefing.id,
        )
        events, shadow = self.monitor.events, self._shadowing.status
        news = (state, kinds, running, bool(events.current), events.alarm_count, shadow)
        is_due = news != self._told or uptime() - self._told_at >= self._config.heartbeat_seconds
        if is_due and self._uplink.is_ready_for_beat:
            self._told, self._told_at = news, uptime()
            self._battery.read()
            self._uplink.beat(self.status())
            _UNCONFIRMED.set(len(self.post.outbox))
            _VERSION.set(detection.version)
            _FAULTS.set(len(faults))
            _CONNECTED.set(self._uplink.connected)
        if self._upgrades:
            self._is_restarting = self._upgrades.must_restart(self._condition(state, faults))
        tell_systemd("WATCHDOG=1")

    def _condition(self, state: Status.State.ValueType, faults: list[Fault]) -> Condition:
        event = self.monitor.events.current
        return Condition(
            state,
            faults,
            is_heard=self._uplink.is_heard,
            in_event=bool(event),
            is_alarming=bool(self._alarm.event or (event and event.alarmed)),
            has_unsent_events=len(self.post.outbox) > 0,
            is_day=self._fallback.briefing.is_day,
        )

    def _on_event(self, event: Event) -> None:
        self._alarm.follow(event)
        if self._config.broker:
            self.post.outbox.put(event)
            self._fallback.ringer.follow(event)
            self.post.send_events()
        kind = Event.Kind.Name(event.kind).removeprefix("KIND_").lower()
        log.info("%s: event %s at %.1f s", kind, event.event_id, event.start_seconds)
        _EVENTS.labels(kind).inc()

    def _on_connected(self) -> None:
        self._told = None
        self.post.send_events(again=True)
        if self._upgrades:
            self._upgrades.on_connected()

    def _on_receipt(self, receipt: Receipt) -> None:
        self._uplink.confirm(receipt)
        self.post.confirm(receipt)
        self._earlier_post.confirm(receipt)
        self._clip_loop.wake()

    def _on_command(self, command: Command) -> None:
        if command.HasField("clip_request"):
            self.post.clips.request(command.clip_request)
        elif command.HasField("test_alarm_id"):
            self._calls.append(partial(self._alarm.test, command.test_alarm_id))
        elif command.HasField("silence_event_id"):
            self._calls.append(partial(self._on_answer, command))
        elif command.HasField("push_piece"):
            piece = command.push_piece
            (self._shadow_pieces if piece.shadow else self._profile_pieces).take(piece)
        elif command.WhichOneof("command") in ("upgrade_offer", "release_piece") and self._upgrades:
            self._upgrades.take(command)
        elif command.send_own_profile and self._uplink.takes_a_profile:  # or it is asked again
            self._uplink.send(topics.OWN_PROFILE, self._updates.configured)

    def _on_answer(self, command: Command) -> None:
        self._alarm.silence(command.silence_event_id)
        self._fallback.ringer.silence(command.silence_event_id, is_called_off=command.called_off)
        if command.called_off:
            self.monitor.events.call_off(command.silence_event_id, stops_clock=True)

    def _on_phone_answer(self, answer: Event) -> None:
        self._alarm.silence(answer.event_id)
        self._on_event(answer)

    def _on_button(self) -> None:
        if event := self._alarm.event:
            self._alarm.silence(event.event_id)
            self._on_event(follow_up(event, Event.KIND_CANCELLED))
            self.monitor.events.call_off(event.event_id, stops_clock=False)
        elif not self._alarm.mute():
            self.monitor.events.mark_seizure()

    def _faults(self) -> list[Fault]:
        crashed = self._crash and uptime() - self._crash[0] < _DETECTOR_FAULT_SECONDS
        stores = (self.post.outbox, self._updates, self.post.ring, self.post.clips)
        causes = {
            Fault.KIND_DETECTOR: self._crash[1] if self._crash and crashed else None,
            Fault.KIND_LOW_BATTERY: self._battery.problem,
            Fault.KIND_PROFILE_REFUSED: self.monitor.detection.refusal or self._updates.refusal,
            Fault.KIND_STORAGE: next((store.problem for store in stores if store.problem), None),
            Fault.KIND_LOCAL_ALARM: self._alarm.problem,
        }
        faults = [] if self._finished else self._eeg.present(self.monitor.detection.wearing)
        return faults + [fault_of(kind, why) for kind, why in causes.items() if why]

    def _note_blindness(self, faults: list[Fault]) -> None:
        if self._finished or any(fault.kind in _BLINDING for fault in faults):
            self._blind_since = self._blind_since or uptime()
        else:
            self._blind_since, self._uplink.headset_off = None, False

    def _reason_to_chirp(self, faults: list[Fault]) -> str:
        """What the device itself should sound for: it is blind, or cannot reach anyone."""
        if self._uplink.headset_off:
            return ""
        patience = max(_LOCAL_FAULT_SECONDS, 3 * self._config.heartbeat_seconds)
        if self._uplink.seconds_unheard() > patience and not self._fallback.excuses_silence(
            patience
        ):
            return "the server cannot be reached"
        if not self._blind_since or uptime() - self._blind_since <= _LOCAL_FAULT_SECONDS:
            return ""
        blinding = (fault.cause for fault in faults if fault.kind in _BLINDING)
        return next(blinding, "the source has reached its end")

    def _state(self, faults: list[Fault]) -> Status.State.ValueType:
        if self._finished:
            return Status.STATE_FINISHED
        for fault in faults:
            if fault.kind in _STATES_BY_FAULT:
                return _STATES_BY_FAULT[fault.kind]
        pipeline = self.monitor.detection.pipeline
        return Status.STATE_MONITORING if pipeline and pipeline.ready else Status.STATE_WARMING_UP

    def status(self) -> Status:
        feed, detection = self.monitor.feed, self.monitor.detection
        event, faults = self.monitor.events.current, self._faults()
        status = Status(
            state=self._state(faults),
            heartbeat_seconds=self._config.heartbeat_seconds,
            profile_version=detection.version,
            profile_sequence=self._updates.sequence,
            content_id=detection.content_id,
            alarm_count=self.monitor.events.alarm_count,
            shadow=self._shadowing.status,
            faults=faults,
            battery_percent=self._battery.percent,
            headset_battery_percent=self._drain.percent(uptime()),
            headset_battery_seconds=self._drain.seconds_left(uptime()),
            unconfirmed_events=len(self.post.outbox),
            event_id=event.event_id if event else "",
            event_seconds=event.elapsed_seconds if event else None,
            has_local_alarm=self._alarm.exists,
            stream_id=feed.stream.id,
            source=feed.source,
            stream_seconds=feed.seconds,
            monitored_seconds=self.monitor.monitored_seconds,
            setting=self._config.setting,
            running_setting=detection.running_setting,
            runs_own_profile=self._updates.is_from_file(detection.profile)
            and not detection.refusal,
            sounding_event_id=self._alarm.event.event_id if self._alarm.event else "",
            software_version=__version__,
            enrolment_id=self._config.enrolment_id,
            artificial=feed.stream.artificial,
            briefing_id=self._fallback.briefing.id,
            away_until=self._fallback.briefing.away_until(),
        )
        status.link.waiting_clips = len(self.post.clips)
        status.link.waiting_bytes = self.post.clips.waiting_bytes
        status.sent_at.GetCurrentTime()
        status.boot_id, status.uptime_seconds = agent_boot_id(self._config.folder), uptime()
        has_eeg = status.state not in (Status.STATE_NO_SAMPLES, Status.STATE_FINISHED)
        if detection.pipeline and has_eeg:
            expects_level = self._config.source.is_live and uptime() >= self._level_due_at
            if expects_level and not status.HasField("headset_battery_percent"):
                status.notice_causes.append(NO_LEVEL)
            status.notice_causes.extend(detection.pipeline.notices)
            status.notices.extend(map(in_words, status.notice_causes))
            for channel, quality in detection.pipeline.quality.items():
                status.channels.add(channel=channel, quality=quality)
            if trace := feed.trace():
                status.trace.CopyFrom(trace)
        return status
