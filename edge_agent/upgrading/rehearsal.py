"""`python -m edge_agent.upgrading.rehearsal DEVICE_FILE FOLDER` does to a copy of the device's
stored data what the agent would, and leaves one more alarm in it.

Earlier releases run that command, so it must stay as it is.
"""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

from edge_agent.alarms.monitor import Monitor
from edge_agent.config import read_device_file
from edge_agent.link.post import Post
from edge_agent.link.updates import Updates
from edge_agent.link.uplink import Uplink
from edge_agent.sources import load_source
from edge_agent.sources.items import Opened
from edge_agent.storage.briefing import StoredBriefing
from edge_agent.storage.enrolment import claim_folder
from onsetwatch.errors import OnsetwatchError
from onsetwatch.interval import Interval
from onsetwatch.messaging.causes import in_words
from onsetwatch.profiles import default_profile
from onsetwatch.signal import simulation

_SECONDS, _SEIZURE = 100, Interval(60, 110)


@dataclass(frozen=True)
class Found:
    open_event_ids: set[str]
    profile_sequence: int
    briefing_id: str
    problems: set[str]


def rehearse(device_file: Path, folder: Path, *, with_alarm: bool) -> Found:
    """It uses no network, headset or speaker."""
    config = read_device_file(device_file)
    config = replace(config, broker=None, storage=replace(config.storage, folder=folder))
    claim_folder(folder, config.enrolment_id)
    updates, post = Updates(config), Post(folder, config.enrolment_id, config, Uplink(config))
    if with_alarm:
        load_source(config.source, folder)
        _alarm(post)
    post.store_and_upload()
    open_event_ids = {event.event_id for event, _ in post.outbox.unended()}
    post.outbox.close()
    problems = updates.refusal, post.outbox.problem, post.ring.problem, post.clips.problem
    said = {in_words(problem) for problem in problems if problem}
    return Found(open_event_ids, updates.sequence, StoredBriefing(config).present.id, said)


def _alarm(post: Post) -> None:
    monitor = Monitor(default_profile(), post.outbox.put, post.clips.order, 0, artificial=True)
    rate = simulation.SAMPLING_FREQUENCY
    monitor.open(Opened("a rehearsal", simulation.LABELS, rate, resumes=False), 0)
    eeg = simulation.Simulator().patient(_SEIZURE.end, [_SEIZURE])
    for second in range(_SECONDS):
        samples = eeg[:, round(second * rate) : round((second + 1) * rate)]
        post.ring.append(monitor.feed.stream, monitor.feed.position, samples)
        monitor.process(samples)
    post.ring.write_out(everything=True)
    if not (monitor.events.current and monitor.events.current.alarmed):
        raise OnsetwatchError("it raises no alarm for a simulated seizure")


if __name__ == "__main__":
    try:
        rehearse(Path(sys.argv[1]), Path(sys.argv[2]), with_alarm=True)
    except OnsetwatchError as error:
        sys.exit(str(error))
