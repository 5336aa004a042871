"""The queue of tuning jobs, in the database, so that it outlives a service and can be shared."""

import logging
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from prometheus_client import Counter
from sqlalchemy import ColumnElement, select, update
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from onsetwatch.errors import NotFoundError, OnsetwatchError
from onsetwatch.parallel.cores import give_way
from onsetwatch.parallel.workers import Progress, Workers
from onsetwatch.runtime.running import Loop
from onsetwatch.v1 import tuning_pb2 as pb
from onsetwatch.v1.device_pb2 import Cause
from onsetwatch.v1.report_pb2 import TuningOptions
from tuning_service.causes import CausedError, cause, in_english
from tuning_service.executors import open_executor
from tuning_service.fitting.choosing.options import builds_on_built_in
from tuning_service.server.jobs.outcomes import Order, Outcome, record
from tuning_service.server.storage.schema import Job, Patient, find_patient
from tuning_service.server.storage.store import Store
from tuning_service.server.working.side_process import in_own_process, in_side_process

log = logging.getLogger(__name__)
_JOBS = Counter("onsetwatch_tuning_jobs", "Tuning jobs that have ended", ["outcome"])
for _outcome in ("succeeded", "failed"):
    _JOBS.labels(_outcome)
OPEN_STATES = (pb.Job.STATE_QUEUED, pb.Job.STATE_RUNNING)
LEASE_SECONDS = 10
_MAX_STARTS = 5
_SETTLE_SECONDS = 2  # verdicts and uploads come in bursts


class _TakenAwayError(Exception):
    """The job was cancelled or has passed to another service, or this one is stopping."""


def _coded(code: str, **values: object) -> bytes:
    return cause(code, **values).SerializeToString()


@in_side_process
def lack_of_data(store: Store, patient_id: str, options: bytes) -> Cause | None:
    """Why a job with these options would have nothing to learn from, if it would."""
    from tuning_service.server.storage.stored_recordings import load_stored_recordings

    recordings = load_stored_recordings(store, patient_id)
    if builds_on_built_in(TuningOptions.FromString(options)):
        return None if recordings else cause("no-eeg")
    return None if any(labelled.seizures for labelled in recordings) else cause("no-seizure")


def enqueue(session: Session, patient: Patient, options: bytes, *, automatic: bool) -> Job:
    """A job that is waiting already will see the same data, so it is not queued twice."""
    waiting = select(Job).filter_by(
        patient_id=patient.id, state=pb.Job.STATE_QUEUED, options=options
    )
    job = session.scalar(waiting) or Job(
        id=uuid.uuid4().hex,
        patient_id=patient.id,
        state=pb.Job.STATE_QUEUED,
        options=options,
        created_at=time.time(),
        automatic=True,
    )
    job.automatic &= automatic
    patient.tuned_monitored_seconds = patient.monitored_seconds
    patient.tuned_revision = patient.revision
    session.add(job)
    session.flush()
    return job


def asked_already(session: Session, patient: Patient, options: bytes) -> Job | None:
    """The latest job, if it is still open, a person asked for the same, and nothing is new."""
    latest = select(Job).filter_by(patient_id=patient.id).order_by(Job.created_at.desc())
    job = session.scalar(latest.limit(1))
    if not job or job.automatic or job.state not in OPEN_STATES:
        return None
    return job if (job.options, patient.tuned_revision) == (options, patient.revision) else None


def cancel_open(session: Session, which: ColumnElement[bool], code: str) -> None:
    """Their runners notice when they next renew the lease."""
    still_open = update(Job).where(which, Job.state.in_(OPEN_STATES))
    session.execute(still_open.values(state=pb.Job.STATE_CANCELLED, cause=_coded(code)))


def find_job(session: Session, job_id: str, *, lock: bool = False) -> Job:
    """Raises `NotFoundError`, also for an id that could be none."""
    if not (job_id.isalnum() and (job := session.get(Job, job_id, with_for_update=lock))):
        raise NotFoundError(f"there is no job {job_id[:64]!r}")
    return job


def to_message(job: Job) -> pb.Job:
    """Its `detail` is made from its cause, unless an older release stored it as text."""
    message = pb.Job(
        job_id=job.id,
        patient_id=job.patient_id,
        state=pb.Job.State.ValueType(job.state),
        progress=job.progress,
        detail=job.detail,
        version=job.version,
    )
    if job.cause:
        message.cause.ParseFromString(job.cause)
        message.detail = in_english(message.cause)
    message.created_at.FromSeconds(int(job.created_at))
    return message


@dataclass(frozen=True)
class _Claim(Order):
    """A job that this service has begun."""

    id: str
    starts: int


@in_own_process
def _work_out(store: Store, job: Order, dask_address: str | None, *, progress: Progress) -> Outcome:
    give_way()
    from tuning_service.server.jobs.job_work import work_out

    with open_executor(dask_address, may_fork=True) as executor:
        return work_out(store, job, Workers(executor, progress))


class JobRunner:
    """Runs one job at a time. A job whose lease has run out is begun again by whoever is free."""

    def __init__(self, store: Store, dask_address: str | None, push: Callable[[str], None]) -> None:
        self._store = store
        self._database = store.database
        self._dask_address = dask_address
        self._push = push
        self.stopping = threading.Event()

    def step(self) -> float | None:
        """Gives the seconds until it is due again, if nothing is written meanwhile."""
        if self.stopping.is_set():  # each start of a job is counted against it
            return None
        settling_seconds = self._queue_changed_patients()
        with self._database.read() as session:
            if not session.scalar(select(Job.id).where(Job.state.in_(OPEN_STATES)).limit(1)):
                return settling_seconds
        if job := self._claim():
            self._supervise(job)
            return 0
        return 1  # another service holds its lease, and may have died

    def _queue_changed_patients(self) -> float | None:
        """Gives the seconds until the next of those who have only just changed has settled."""
        query = select(
            Patient.id,
            Patient.revision,
            Patient.options,
            Patient.active_version,
            Patient.changed_at,
        ).where(Patient.tune_automatically, Patient.revision > Patient.tuned_revision)
        with self._database.read() as session:
            changed = session.execute(query).all()
        waits = []
        for patient_id, revision, options, active_version, changed_at in changed:
            # A time that lies far ahead is from before the clock was set back.
            if abs(seconds := time.time() - changed_at) < _SETTLE_SECONDS:
                waits.append(_SETTLE_SECONDS - seconds)
                continue
            # A tuned profile whose EEG has all been withdrawn gives way to the built-in one.
            may_undo = active_version and builds_on_built_in(TuningOptions.FromString(options))
            lack = not may_undo and lack_of_data(self._store, patient_id, options)
            with self._database.write() as session:
                patient = find_patient(session, patient_id, lock=True)
                if not lack and patient.revision > patient.tuned_revision:
                    enqueue(session, patient, patient.options, automatic=True)
                patient.tuned_revision = max(patient.tuned_revision, revision)
        return min(waits, default=None)

    def _claim(self) -> _Claim | None:
        now = time.time()
        is_leased = Job.leased_until.between(now, now + 6 * LEASE_SECONDS)
        busy = select(Job.patient_id).where(Job.state == pb.Job.STATE_RUNNING, is_leased)
        query = select(Job).where(
            Job.state.in_(OPEN_STATES), ~is_leased, Job.patient_id.not_in(busy)
        )
        with self._database.write() as session:
            job = session.scalar(
                query.order_by(Job.created_at).limit(1).with_for_update(skip_locked=True)
            )
            if not job:
                return None
            if job.starts >= _MAX_STARTS:
                job.state, job.cause = pb.Job.STATE_FAILED, _coded("cut-off", count=job.starts)
                return None
            job.state, job.starts = pb.Job.STATE_RUNNING, job.starts + 1
            job.leased_until = now + LEASE_SECONDS
            job.progress, job.cause = 0, _coded("starting")
            return _Claim(job.patient_id, job.options, job.automatic, job.id, job.starts)

    def _update(self, session: Session, job: _Claim, **values: object) -> bool:
        ours = update(Job).filter_by(id=job.id, starts=job.starts, state=pb.Job.STATE_RUNNING)
        return bool(session.connection().execute(ours.values(**values)).rowcount)

    def _supervise(self, job: _Claim) -> None:
        lost = threading.Event()
        how_far: dict[str, object] = {}

        def renew() -> None:
            with self._database.write() as session:
                lease = time.time() + LEASE_SECONDS
                if not self._update(session, job, leased_until=lease, **how_far):
                    lost.set()

        def progress(share: float, doing: str) -> None:
            how_far.update(progress=share, cause=_coded(doing))
            if lost.is_set() or self.stopping.is_set():
                raise _TakenAwayError

        keeper = Loop("a job's lease", renew, 0.5)
        keeper.start()
        ending: dict[str, object] = {}
        try:
            self._run(job, progress)
            _JOBS.labels("succeeded").inc()
        except (_TakenAwayError, DBAPIError):
            ending = {
                "state": pb.Job.STATE_QUEUED,
                "leased_until": 0,
                "cause": _coded("restarting"),
            }
        except Exception as error:
            known = isinstance(error, OnsetwatchError)
            log.error("job %s failed: %s", job.id, error, exc_info=not known)
            _JOBS.labels("failed").inc()
            if not isinstance(error, CausedError):
                error = CausedError(str(error) if known else cause("crashed"))
            ending = {"state": pb.Job.STATE_FAILED, "cause": error.cause.SerializeToString()}
        finally:
            keeper.stop()
        if ending:
            with suppress(DBAPIError), self._database.write() as session:
                self._update(session, job, **ending)

    def _run(self, job: _Claim, progress: Progress) -> None:
        order = Order(job.patient_id, job.options, job.automatic)
        outcome = _work_out(self._store, order, self._dask_address, progress=progress)
        offered = _coded("offered", description=outcome.result.profile.description)
        why = offered if outcome.is_offered else _coded("nothing-better")
        done = {"state": pb.Job.STATE_SUCCEEDED, "progress": 1, "cause": why}
        with self._database.write() as session:
            patient = find_patient(session, job.patient_id, lock=True)
            version = record(session, patient, outcome)
            if not self._update(session, job, version=version, **done):
                raise _TakenAwayError
            has_taken_over = version and patient.active_version == version
        if has_taken_over:
            self._push(job.patient_id)
