"""Whether an alarm would get through now, and what is done when it would not."""

import logging
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress

from prometheus_client import Gauge
from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from alert_service.delivery.last_resort import LastResort
from alert_service.model.alerts import Alert, Delivery
from alert_service.model.causes import Causes, Code, because
from alert_service.model.kinds import Purpose
from alert_service.model.patients import Device, Patient
from alert_service.running.round_trip import RoundTrip
from alert_service.running.server_troubles import ServerTroubles
from alert_service.storage.schema import TuningCall
from onsetwatch.runtime import disk
from onsetwatch.runtime.database import Database
from onsetwatch.runtime.metrics import BROKER_CONNECTED
from onsetwatch.runtime.site import Site

log = logging.getLogger(__name__)
_UNANSWERED = Gauge("onsetwatch_alerts_unanswered", "Alarms that nobody has answered")
_UNDELIVERED = Gauge("onsetwatch_alerts_undelivered", "Unanswered alarms that reached nobody")
_DEVICES = Gauge("onsetwatch_devices", "Devices that have ever connected", ["state"])
_OWED = Gauge("onsetwatch_tuning_calls_waiting", "Verdicts and other calls not yet passed on")
_HEALTHY = Gauge("onsetwatch_alert_service_healthy", "1 while messages go the whole way round")
_DISK_LOW = Gauge("onsetwatch_disk_low", "1 while the server's disk is nearly full")
DEAD_MAN_SECONDS = 30
ESCALATING_ALARMS, ESCALATING_FAULTS = "escalating alarms", "escalating faults"
_STUCK_SECONDS = 15


class Health:
    def __init__(
        self,
        site: Site,
        database: Database,
        clock: Callable[[], float],
        round_trip: RoundTrip,
        last_resort: LastResort,
    ) -> None:
        self._site, self._database, self._clock = site, database, clock
        self._round_trip, self._last_resort = round_trip, last_resort
        self._worked_at: dict[str, float] = {}
        self._failing: set[str] = set()
        self._undelivered = 0
        self.disk_problem: Causes = ()
        self.troubles = ServerTroubles(site, database, clock)
        BROKER_CONNECTED.set_function(lambda: round_trip.is_connected)
        _HEALTHY.set_function(lambda: self.is_well)

    def watched(self, name: str, step: Callable[[], object]) -> Callable[[], object]:
        """Gives `step` as one that must keep succeeding for the service to be well."""

        def watched_step() -> object:
            try:
                ahead = step()
            except Exception:
                self._failing.add(name)
                raise
            self._failing.discard(name)
            self._worked_at[name] = time.monotonic()
            return ahead

        self._worked_at[name] = time.monotonic()
        return watched_step

    @property
    def escalates(self) -> bool:
        """Whether what has been stored is being escalated and sent."""
        return time.monotonic() - min(self._worked_at.values()) < _STUCK_SECONDS

    @property
    def hears_devices(self) -> bool:
        return self._round_trip.broker_works

    @property
    def is_well(self) -> bool:
        return self.escalates and not self._failing and self._round_trip.works

    def ping_dead_man(self) -> None:
        """Withheld while an alarm reaches nobody, so that the outside service speaks up for us."""
        url = self._site.settings.dead_man_url
        if url and self.is_well and not self._undelivered:
            try:
                urllib.request.urlopen(url, timeout=8).close()
            except OSError as error:
                log.warning("the dead-man ping failed: %s", error)

    def watch_disk(self) -> float | None:
        """While nothing can be stored, it tells caregivers by the last resort, and cannot rest."""
        folder = self._site.folder
        disk.tend_reserve(folder)
        code = Code.DISK_FILLING if disk.room_for_eeg(folder) > 0 else Code.DISK_TOO_FULL_FOR_EEG
        self.disk_problem = because(code) if disk.is_filling(folder) else ()
        _DISK_LOW.set(bool(self.disk_problem))
        if (stuck := time.monotonic() - self._worked_at[ESCALATING_ALARMS]) > _STUCK_SECONDS:
            with suppress(DBAPIError):  # they may be unreadable, and the failure must still be told
                self._last_resort.tell_of_stored_alarms(self._clock())
        if max(stuck, time.monotonic() - self._worked_at[ESCALATING_FAULTS]) > 2 * _STUCK_SECONDS:
            self._last_resort.tell_of_failure()
        return None if self.is_well else 0

    def measure(self) -> None:
        """Brings the metrics up to date."""
        with self._database.read() as session:
            unanswered, self._undelivered = count_unanswered(session)
            enrolled = select(func.count()).where(Device.last_seen_at.is_not(None))
            heard = session.scalar(enrolled.where(Device.silent_at > self._clock())) or 0
            unheard = Device.silent_at.is_(None) | (Device.silent_at <= self._clock())
            is_away = Device.patient.has(Patient.away_until > self._clock())
            away = session.scalar(enrolled.where(unheard, is_away)) or 0
            _DEVICES.labels("heard").set(heard)
            _DEVICES.labels("away").set(away)
            _DEVICES.labels("silent").set((session.scalar(enrolled) or 0) - heard - away)
            _OWED.set(session.scalar(select(func.count(TuningCall.id))) or 0)
        _UNANSWERED.set(unanswered)
        _UNDELIVERED.set(self._undelivered)


def count_unanswered(session: Session) -> tuple[int, int]:
    """All, and those for which `Alert.reached_nobody` holds."""
    is_hopeful = Delivery.sent_at.is_not(None) | (
        Delivery.due_at.is_not(None) & (Delivery.failures == 0)
    )
    is_urgent = Delivery.purpose.in_([purpose for purpose in Purpose if purpose.urgent])
    reached_nobody = (Alert.covered_seconds >= 0) & ~Alert.deliveries.any(is_urgent & is_hopeful)
    query = select(func.count()).select_from(Alert).filter_by(unanswered=True)
    return session.scalar(query) or 0, session.scalar(query.where(reached_nobody)) or 0
