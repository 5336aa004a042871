"""Replays a patient's stored EEG in the background, for an approval or a plan."""

import threading
from collections.abc import Sequence

from onsetwatch.parallel.workers import Progress
from onsetwatch.v1.profile_pb2 import Profile
from onsetwatch.v1.tuning_pb2 import Comparison
from tuning_service.server.storage.store import Store
from tuning_service.server.working.side_process import in_side_process


class StoppingError(Exception):
    """What was to be replayed stays in the database, and is taken up again at the next start."""


class Replayer:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.stopping = threading.Event()

    def compare(
        self, patient_id: str, running: Sequence[Profile], candidate: Profile, *, is_pushed: bool
    ) -> tuple[Comparison, str]:
        return _compare(
            self.store, patient_id, running, candidate, is_pushed, progress=self._progress
        )

    def _progress(self, share: float, doing: str) -> None:
        if self.stopping.is_set():
            raise StoppingError


@in_side_process
def _compare(
    store: Store,
    patient_id: str,
    running: Sequence[Profile],
    candidate: Profile,
    is_pushed: bool,
    *,
    progress: Progress,
) -> tuple[Comparison, str]:
    from tuning_service.server.rollouts.replaying import compare_on_stored

    return compare_on_stored(store, patient_id, running, candidate, is_pushed, progress)
