"""Pages and alarms of a new clinic, and of one with a year's rows, on Mosquitto and PostgreSQL.

python -m benchmarks.aged [--patients 500] [--days 365]

A patient's day has 40 warnings, 2 alarms and 2 faults, with their deliveries, attempts, verdicts
and audit entries, and 10 monitored hours. The tuning service keeps the judged clips' rows for
ever, and those of the rest and the nights' summaries for 30 days. All of it is simulated.

The two are asked in turns, for patients at random. On the new one, the nights and the diary have
almost nothing to draw.
"""

import argparse
import tempfile
import time
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import psycopg

from alert_service.model.alerts import Alert
from benchmarks.fleet import allow_many_connections, simulated_summary
from benchmarks.load import Bench
from onsetwatch.v1.device_pb2 import Event
from onsetwatch.v1.tuning_pb2 import VERDICT_FALSE_ALARM, Job
from tests.stack import Stack
from tests.system.test_access import PASSWORD, log_in

_TURNS = 60
# n counts a patient's events: the first two of each day are alarms, the next two faults.
_ALERTS = {
    "id": "md5(p.id || ' ' || n)",
    "patient_id": "p.id",
    "device_id": "p.id",
    "event_id": "CASE WHEN n %% 44 NOT IN (2, 3) THEN md5(n || ' ' || p.id) END",
    "kind": "CASE WHEN n %% 44 IN (2, 3) THEN 'BAD_SIGNAL' ELSE 'SEIZURE' END",
    "level": "CASE WHEN n %% 44 < 4 THEN 'ALARM' ELSE 'WARNING' END",
    "verdict": "CASE WHEN n %% 308 = 0 THEN 'SEIZURE' WHEN n %% 44 < 2 THEN 'FALSE_ALARM' END",
    "state": "CASE WHEN n %% 308 = 0 THEN 'ENDED' WHEN n %% 44 < 2 THEN 'FALSE_ALARM' "
    "WHEN n %% 44 < 4 THEN 'CLOSED' ELSE 'PASSED' END",
    "causes": "'[]'",
    "started_at": "at",
    "received_at": "at",
    "ended_at": "at + 30",
    "duration_seconds": "30",
}
_OTHERS = [
    """INSERT INTO alert_sightings (seizure_id, device_id, reported_by, event_id, stream_id,
           stream_seconds, started_at, seconds, earlier_seconds, ended_at, alarmed, manual,
           is_blind)
       SELECT id, device_id, '', event_id, '', 0, started_at, 30, 0, ended_at, level = 'ALARM',
           FALSE, FALSE
       FROM alert_alerts WHERE event_id IS NOT NULL AND started_at < %(now)s - 3600""",
    """INSERT INTO alert_deliveries (alert_id, channel_id, purpose, ordered_at, leased_until,
           failures, sent_at)
       SELECT a.id, c.id, purpose, started_at, started_at, 0, started_at
       FROM alarms a JOIN alert_steps USING (patient_id) JOIN alert_channels c USING (person_id),
           unnest(ARRAY['ALARM', 'ENDED']) purpose""",
    """INSERT INTO alert_attempts (alert_id, at, person, channel, purpose, error)
       SELECT alert_id, sent_at, 'someone', 'JSON', purpose, '' FROM alert_deliveries
       WHERE sent_at < %(now)s - 3600""",
    """INSERT INTO alert_audit (at, actor, action, patient_id, detail)
       SELECT started_at, 'someone', 'acknowledged', patient_id, id FROM alarms""",
    """INSERT INTO tuning_labels (patient_id, event_id, verdict, unavailable, settled)
       SELECT patient_id, event_id, %(false)s, '', FALSE FROM alarms WHERE verdict IS NOT NULL""",
    """INSERT INTO tuning_jobs (id, patient_id, state, options, created_at, progress, detail,
           version, starts, leased_until, automatic)
       SELECT id, patient_id, %(done)s, '', started_at, 1, '', 0, 1, 0, TRUE FROM alarms
       WHERE verdict IS NOT NULL""",
    """INSERT INTO tuning_recordings (id, patient_id, name, created_at, duration_seconds,
           size_bytes, complete, device_id, event_id, description, left_out)
       SELECT id, patient_id, id, started_at, 120, 0, TRUE, device_id, event_id, '', FALSE
       FROM alert_alerts WHERE event_id IS NOT NULL AND started_at < %(now)s - 3600
           AND (verdict IS NOT NULL OR started_at > %(now)s - 29 * 86400)""",
    """INSERT INTO tuning_monitored_hours (patient_id, hour, profile_version, seconds)
       SELECT id, floor(%(now)s / 3600) - n, 0, 3600
       FROM generate_series(24 * %(days)s, 2, -1) n, tuning_patients WHERE n %% 24 < 10""",
    """INSERT INTO tuning_watched_hours (patient_id, hour, seconds)
       SELECT patient_id, hour, seconds FROM tuning_monitored_hours""",
    """INSERT INTO tuning_summaries (patient_id, message_id, started_at, summary)
       SELECT id, n, %(now)s - 300 * n, %(summary)s
       FROM generate_series(288 * least(29, %(days)s), 2, -1) n, tuning_patients
       WHERE n %% 288 < 120""",
]


def _alert_columns():
    """Those that `_ALERTS` does not give take the schema's defaults."""
    columns = dict(_ALERTS)
    for column in Alert.__table__.columns:
        if column.name not in columns and column.default:
            columns[column.name] = repr(column.default.arg)
    return columns


def add_history(url, days):
    """In the order of time, as they would have come, so that a patient's rows lie far apart."""
    columns = _alert_columns()
    alerts = f"""
        INSERT INTO alert_alerts ({", ".join(columns)}) SELECT {", ".join(columns.values())}
        FROM (SELECT n, %(now)s - 7200 - n * 86400.0 / 44 AS at
              FROM generate_series(44 * %(days)s - 1, 0, -1) n) times, alert_patients p
        ORDER BY n DESC"""
    values = {"now": time.time(), "days": days, "summary": simulated_summary().SerializeToString()}
    values |= {"false": VERDICT_FALSE_ALARM, "done": Job.STATE_SUCCEEDED}
    with psycopg.connect(url, autocommit=True, cursor_factory=psycopg.ClientCursor) as connection:
        connection.execute("SET session_replication_role = replica")  # no foreign key is checked
        connection.execute(alerts, values)
        connection.execute(
            "CREATE TEMPORARY TABLE alarms AS SELECT * FROM alert_alerts "
            "WHERE level = 'ALARM' AND started_at < %(now)s - 3600",
            values,
        )
        for statement in _OTHERS:
            connection.execute(statement, values)
        connection.execute("VACUUM ANALYZE")
        connection.execute("CHECKPOINT")
        return connection.execute(
            "SELECT count(*), pg_database_size(current_database()) FROM alert_alerts"
        ).fetchone()


_PAGES = {
    "the ward": "/",
    "the live state": "/live/state?search=id:{patient}",
    "an alarm's page": "/alerts/{alert}",
    "the night": "/patients/{patient}/night",
    "a night long ago": "/patients/{patient}/night?evening={old_date}",
    "an alarm long ago": "/alerts/{old_alert}",
    "the recordings": "/patients/{patient}/recordings",
    "the diary": "/patients/{patient}",
    "settings": "/patients/{patient}/settings",
    "tuning": "/patients/{patient}/tuning",
    "the audit trail": "/audit",
    "the API's alerts": "/api/v1/alerts?patient_id={patient}&limit=1",
}


class Clinic(Bench):
    """Its times are in milliseconds, for patients at random."""

    def __init__(self, stack, patients):
        super().__init__(stack, patients)
        stack.api.call("POST", "/people", login="admin", role="administrator", password=PASSWORD)
        self._web = stack.enter_context(httpx.Client(base_url=stack.site.web_url))
        log_in(self._web, "admin")
        self._alerts = []

    def time_an_alarm(self):
        sent = self.alarms(lambda count: count < 1)
        (milliseconds,) = self.latencies(sent)
        (alert,) = self.stack.api.call("GET", "/alerts?unanswered=true")
        self.stack.api.call("POST", f"/alerts/{alert['id']}/over")
        number = int(alert["device_id"].removeprefix("p"))
        self.fleet.raise_alarm(number, event_id=sent[0][0], kind=Event.KIND_END, elapsed_seconds=30)
        self._alerts.append(alert)
        return milliseconds

    def _long_before(self, alert):
        """One from half a year ago. A new clinic has none."""
        before = f"{date.today() - timedelta(180)}T00:00:00Z"
        query = f"patient_id={alert['patient_id']}&before={before}&limit=1"
        return next(iter(self.stack.api.call("GET", f"/alerts?{query}")), alert)

    def time_a_page(self, path):
        alert = self._chance.choice(self._alerts)
        old = self._long_before(alert)
        url = path.format(
            patient=alert["patient_id"],
            alert=alert["id"],
            old_alert=old["id"],
            old_date=date.fromisoformat(old["started_at"][:10]) - timedelta(1),
        )
        began = time.monotonic()
        self._web.get(url).raise_for_status()
        return 1000 * (time.monotonic() - began)


def beat(clinics, seconds):
    for clinic in clinics:
        clinic.fleet.run(seconds / len(clinics))


def compare(clinics, name, timer):
    """In turns, so that whatever else slows the machine slows both."""
    times = []
    for clinic in clinics * _TURNS:
        times.append(timer(clinic))
        beat(clinics, 0.1)
    new, aged = np.median(np.reshape(times, (_TURNS, 2)), axis=0)
    print(f"{name}: {new:.0f} ms and {aged:.0f} ms: {aged / new:.1f} times", flush=True)


def measure(clinics):
    compare(clinics, "an alarm", Clinic.time_an_alarm)
    for name, path in _PAGES.items():
        compare(clinics, name, partial(Clinic.time_a_page, path=path))


def main(folder, patients, days):
    allow_many_connections()
    with (
        Stack(folder / "new", production=True) as new,
        Stack(folder / "aged", production=True) as aged,
    ):
        clinics = [Clinic(new, patients), Clinic(aged, patients)]
        aged.alert.stop()  # until the rows are analysed, its queries would read them all
        rows, size = add_history(aged.postgres.url, days)
        aged.alert.start()
        aged.wait_for(aged.site.settings.alert_metrics_port)
        print(f"{rows:,} alerts; {size / 1e9:.1f} GB", flush=True)
        for clinic in clinics:
            clinic.grow_to(patients)
        measure(clinics)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--patients", type=int, default=500)
    parser.add_argument("--days", type=int, default=365)
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), **vars(parser.parse_args()))
