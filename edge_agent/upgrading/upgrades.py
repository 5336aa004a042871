"""Takes an offered release through its steps. Whatever goes wrong, the device says why."""

import logging
import math
from collections import deque
from contextlib import suppress
from functools import partial
from pathlib import Path

from google.protobuf.message import DecodeError

from edge_agent.config import Config
from edge_agent.link.uplink import Uplink
from edge_agent.upgrading import installer, place
from edge_agent.upgrading.condition import Condition
from edge_agent.upgrading.fetching import Fetcher
from edge_agent.upgrading.installer import Installer
from edge_agent.upgrading.place import Note, Place, read_note, write_note
from edge_agent.upgrading.probation import Probation
from edge_agent.upgrading.reporter import Reporter
from onsetwatch import __version__
from onsetwatch.errors import OnsetwatchError
from onsetwatch.files import write_atomically
from onsetwatch.messaging import topics
from onsetwatch.messaging.signing import verify_offer
from onsetwatch.releases.contents import own_release_id
from onsetwatch.runtime.running import Loop, boot_id, uptime
from onsetwatch.v1.device_pb2 import Command
from onsetwatch.v1.upgrade_pb2 import Release, SignedUpgradeOffer, UpgradeStatus

log = logging.getLogger(__name__)
PROBATION_SECONDS = 120
STEADY_SECONDS = 20
AFTER_ALARM_SECONDS = 1800
_MOST_ATTEMPTS = 3
_CONFIRMED_SECONDS = 30
_FINISHED = (
    UpgradeStatus.STATE_UNSPECIFIED,
    UpgradeStatus.STATE_UPGRADED,
    UpgradeStatus.STATE_REFUSED,
    UpgradeStatus.STATE_WENT_BACK,
    UpgradeStatus.STATE_WITHDRAWN,
)


class Upgrades:
    """`must_restart` belongs to the agent's thread. The disk's work has a thread of its own."""

    def __init__(
        self,
        config: Config,
        here: Place,
        device_file: Path,
        probation: Probation | None,
        uplink: Uplink,
    ) -> None:
        self._config, self._uplink, self._place = config, uplink, here
        self._device_file, self._probation = device_file, probation
        self._loop = Loop("upgrades", self._step, 1)
        self._news: deque[tuple[Command, float]] = deque(maxlen=16)
        self._reporter = Reporter(partial(uplink.send, topics.UPGRADE_STATUS, qos=0))
        self._now = Condition()
        self._began_at = self._unwell_at = uptime()
        self._alarmed_at = -math.inf
        self._status = UpgradeStatus()
        self._saved = b""
        self._last_probation: Note | None = None
        """Until its outcome is stored."""
        self._release: Release | None = None
        self._fetcher: Fetcher | None = None
        self._installer: Installer | None = None
        self._cleared: Note | None = None
        """The probation that may begin now."""
        self._is_leaving = False

    def start(self, *, follows_an_event: bool) -> None:
        if follows_an_event:
            self._alarmed_at = uptime()
        self._loop.start()

    def stop(self) -> None:
        self._loop.stop()
        self._stop_installing()

    def on_connected(self) -> None:
        self._reporter.hurry()
        self._loop.wake()

    def take(self, command: Command) -> None:
        self._news.append((command, uptime()))
        self._loop.wake()

    def must_restart(self, now: Condition) -> bool:
        """Into a new release, or back. Call it at each turn of the agent's loop."""
        if now.is_busy and not self._now.is_busy:
            self._loop.wake()
        self._now = now
        if not now.is_well:
            self._unwell_at = uptime()
        if now.is_alarming:
            self._alarmed_at = uptime()
        if self._probation and self._probation.must_go_back(now):
            self._is_leaving = True
        elif (note := self._cleared) and not self._reason_to_wait():
            self._cleared = None
            try:
                write_note(self._place.due, note)
                log.info("restarting with the release %s", note.release_id)
                self._is_leaving = True
            except OSError as error:
                log.error("cannot begin the upgrade: %s", error)
        return self._is_leaving

    def _reason_to_wait(self) -> str:
        now = self._now
        if now.is_busy or uptime() < self._alarmed_at + AFTER_ALARM_SECONDS:
            return "until half an hour after the last alarm"
        if not now.is_day:
            return "until the patient's day"
        # Without EEG, a release that is broken could not be told from one that works.
        if not now.is_monitoring:
            return "until the headset is worn by day"
        is_steady = uptime() >= self._unwell_at + STEADY_SECONDS
        return "" if is_steady else "until it has monitored for a moment"

    def _step(self) -> None:
        if self._is_leaving:
            return
        if not self._status.release_id:
            self._load()
        try:
            while self._news:
                command, arrived_at = self._news.popleft()
                if command.HasField("upgrade_offer"):
                    self._consider(command.upgrade_offer)
                elif self._fetcher:
                    self._fetcher.take(command.release_piece, arrived_at)
            if self._last_probation:
                self._judge(self._last_probation)
            elif self._release:
                self._advance(self._release)
        except OnsetwatchError as error:
            self._finish(UpgradeStatus.STATE_REFUSED, str(error))
        except OSError as error:
            self._finish(UpgradeStatus.STATE_REFUSED, f"the device's disk failed: {error.strerror}")
        if not self._now.has_unsent_events:
            self._reporter.step(self._status)

    def _load(self) -> None:
        with suppress(OSError, DecodeError):
            self._status = UpgradeStatus.FromString(self._place.progress.read_bytes())
        self._status.installed_packages.update(installer.installed_packages(self._place))
        self._status.platform.CopyFrom(installer.own_platform())
        with suppress(OSError):
            self._last_probation = read_note(self._place.begun)
            if not self._last_probation and self._status.state in _FINISHED:
                self._place.tidy()
        self._status.version, self._status.release_id = __version__, own_release_id()

    def _consider(self, signed: SignedUpgradeOffer) -> None:
        status = self._status
        try:
            offer = verify_offer(signed, self._config.device_id, self._config.profile_key)
        except OnsetwatchError as error:
            status.ignored = str(error)
            return
        stands = offer.HasField("release")
        if offer.sequence < status.sequence:
            if stands:
                status.ignored = "it is older than the one that the device has"
            return
        self._reporter.note_answer(offer.question)
        is_new = offer.sequence > status.sequence
        if self._last_probation:  # its outcome is told first, and the answer brings this again
            if self._probation and (is_new or not stands):
                self._probation.is_withdrawn = True
            return
        if is_new:
            self._drop_release()
            status.sequence, status.attempts, status.ignored = offer.sequence, 0, ""
            self._say(UpgradeStatus.STATE_FETCHING)
        if status.state in _FINISHED:
            return
        if not stands:
            self._finish(UpgradeStatus.STATE_WITHDRAWN)
        elif offer.release.id == status.release_id:
            self._finish(UpgradeStatus.STATE_UPGRADED)
        elif not self._release:
            installer.require_fit(offer.release, dict(status.installed_packages))
            self._place.tidy(offer.release.id)
            wanted = {file.sha256 for file in offer.release.files}
            for path in self._place.files.glob("*"):
                if path.name not in wanted:
                    path.unlink()
            self._save()
            self._release = offer.release

    def _advance(self, release: Release) -> None:
        self._cleared = None
        if self._installer or not self._place.root_of(release.id).exists():
            if self._fetch(release):
                self._install(release)
        elif reason := self._reason_to_wait():
            self._say(UpgradeStatus.STATE_WAITING, reason)
        elif self._status.state != UpgradeStatus.STATE_RESTARTING:
            self._say(UpgradeStatus.STATE_RESTARTING)
            self._save()
        elif uptime() < self._reporter.confirmed_at + _CONFIRMED_SECONDS:
            status, faults = self._status, [int(fault.kind) for fault in self._now.own_faults]
            which = release.id, status.sequence, status.attempts + 1
            self._cleared = Note(*which, PROBATION_SECONDS, boot_id(), uptime(), faults)
        elif self._reporter.confirmed_at > -math.inf:  # that answer came too late
            self._say(UpgradeStatus.STATE_WAITING, "until the server answers")

    def _fetch(self, release: Release) -> bool:
        if not self._fetcher:
            ask = partial(self._uplink.send, topics.RELEASE_REQUEST, qos=0)
            self._fetcher = Fetcher(self._place.files, release, ask)
            installer.require_room(self._place, release, self._fetcher.lacking_bytes)
        if self._fetcher.is_done():
            return True
        self._status.fetched_percent = self._fetcher.percent // 10 * 10
        if self._uplink.is_metered:
            self._say(UpgradeStatus.STATE_WAITING, "until the link is not metered")
        else:
            self._say(UpgradeStatus.STATE_FETCHING)
            if self._uplink.connected and self._uplink.is_free and not self._now.is_busy:
                self._fetcher.ask_if_due()
        return False

    def _install(self, release: Release) -> None:
        self._status.fetched_percent = 100
        if self._now.is_busy or not self._now.is_day:
            self._stop_installing()
            self._say(UpgradeStatus.STATE_WAITING, self._reason_to_wait())
        elif not self._installer:
            installer.require_room(self._place, release, 0)
            self._installer = Installer(self._place, release, self._device_file)
            self._say(UpgradeStatus.STATE_INSTALLING)
        elif self._installer.is_done():
            self._stop_installing()
            self._loop.wake()

    def _judge(self, note: Note) -> None:
        """A release on probation says so. Whichever runs afterwards says how that ended."""
        status, ending, why = self._status, note.ending, note.why
        is_judged = status.sequence == note.sequence and status.state in _FINISHED
        status.sequence = max(status.sequence, note.sequence)
        if self._probation and not self._probation.is_over:
            return self._say(UpgradeStatus.STATE_ON_PROBATION)
        if not ending and note.boot_id == boot_id():
            ending, why = place.FAILED, "it crashed or hung"
        elif not ending:
            ending, why = place.INTERRUPTED, "the device lost its power"
        is_soon = uptime() < self._began_at + note.seconds / 2
        if self._place.kept_root() == self._place.root_of(note.release_id):
            self._say(UpgradeStatus.STATE_UPGRADED)
        elif self._probation:  # it is leaving
            return None
        elif is_judged:  # just before a power cut
            pass
        elif ending == place.FAILED or (ending == place.DOUBTFUL and self._now.is_well):
            self._say(UpgradeStatus.STATE_WENT_BACK, why)
        elif ending == place.DOUBTFUL and is_soon:
            return self._say(UpgradeStatus.STATE_WAITING, "until it has monitored for a moment")
        elif note.number >= _MOST_ATTEMPTS:
            self._say(UpgradeStatus.STATE_WENT_BACK, f"the last of {note.number} attempts: {why}")
        else:
            log.warning("the probation has proved nothing, and will be repeated: %s", why)
            status.attempts = note.number
            self._say(UpgradeStatus.STATE_WAITING, "until it can try again")
        with suppress(OSError):  # or it is judged again
            self._save()
            self._place.begun.unlink(missing_ok=True)
            if status.state in _FINISHED:
                self._finish(status.state, status.detail)
            self._last_probation = self._probation = None
            self._reporter.hurry()
        return None

    def _say(self, state: UpgradeStatus.State.ValueType, detail: str = "") -> None:
        self._status.state, self._status.detail = state, detail[: topics.MAX_REFUSAL_CHARACTERS]

    def _finish(self, state: UpgradeStatus.State.ValueType, detail: str = "") -> None:
        log.info("upgrade: %s %s", UpgradeStatus.State.Name(state), detail)
        self._say(state, detail)
        self._drop_release()
        with suppress(OSError):
            self._place.tidy()
            if state != UpgradeStatus.STATE_UPGRADED:  # or the next release may need its wheels
                self._place.discard(self._place.files)
        with suppress(OSError):  # or it comes to the same end after a restart
            self._save()

    def _drop_release(self) -> None:
        self._stop_installing()
        self._release = self._fetcher = self._cleared = None
        self._status.fetched_percent = 0

    def _stop_installing(self) -> None:
        running, self._installer = self._installer, None
        if running:
            running.close()

    def _save(self) -> None:
        now = self._status
        lasting = UpgradeStatus(
            sequence=now.sequence, state=now.state, detail=now.detail, attempts=now.attempts
        )
        if (content := lasting.SerializeToString()) != self._saved:
            write_atomically(self._place.progress, content)
            self._saved = content
