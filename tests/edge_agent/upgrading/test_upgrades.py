"""What a device makes of an offer, and of a probation. The test is its server and its clock."""

import dataclasses
import shutil
from hashlib import sha256
from types import SimpleNamespace

import pytest

from edge_agent.config import Config, SourceConfig
from edge_agent.upgrading import place
from edge_agent.upgrading.condition import Condition
from edge_agent.upgrading.installer import own_platform
from edge_agent.upgrading.place import Place, read_note
from edge_agent.upgrading.probation import Probation
from edge_agent.upgrading.upgrades import Upgrades
from onsetwatch import __version__
from onsetwatch.messaging import topics
from onsetwatch.messaging.signing import sign_offer
from onsetwatch.v1.device_pb2 import Command, Fault, Status
from onsetwatch.v1.upgrade_pb2 import Release, ReleasePiece, UpgradeOffer, UpgradeStatus

CONTENT = bytes(range(256)) * 10
WELL = Condition(Status.STATE_MONITORING, is_heard=True, is_day=True)


def but(**changes):
    return dataclasses.replace(WELL, **changes)


NOT_WORN = but(state=Status.STATE_NOT_WORN)
NO_SAMPLES = but(state=Status.STATE_NO_SAMPLES)


class Bench:
    connected = is_free = True
    is_metered = False

    def __init__(self, folder):
        self.place, self.now, self.content = Place(folder / "on"), 1000.0, CONTENT
        self.offer, self.requests, self.answers = UpgradeOffer(), [], True
        self.start()

    def start(self):
        """As the starter does."""
        note = self.place.begin()
        probation = Probation(self.place, note, self.now) if note else None
        config = Config("pi", SourceConfig("simulated"), profile_key="key")
        self.upgrades = Upgrades(config, self.place, self.place.folder, probation, self)

    def send(self, route, message, qos):
        if route is topics.UPGRADE_STATUS:
            self.said = message
            if self.answers:
                self.offer.question = message.question
                self.deliver(self.offer)
        else:
            self.requests.append(message)
            data = self.content[message.first_byte :][: message.most_bytes]
            piece = ReleasePiece(sha256=message.sha256, first_byte=message.first_byte, data=data)
            self.upgrades.take(Command(release_piece=piece))
        return True

    def deliver(self, offer, key="key"):
        self.upgrades.take(Command(upgrade_offer=sign_offer(offer, "pi", key)))

    def make_offer(self, sequence=5, *, is_installed=False, **changes):
        file = Release.File(sha256=sha256(CONTENT).hexdigest(), size_bytes=len(CONTENT))
        usual = {"id": "new", "version": __version__, "platform": own_platform(), "files": [file]}
        self.offer = UpgradeOffer(sequence=sequence, release=usual | changes)
        self.deliver(self.offer)
        if is_installed:
            self.upgrades._step()
            self.place.root_of("new").mkdir()

    def run(self, seconds, condition=WELL):
        """Gives whether it has restarted."""
        for _ in range(seconds):
            self.now += 1
            if self.upgrades.must_restart(condition):
                self.start()
                return True
            self.upgrades._step()
        return False

    @property
    def state(self):
        name = UpgradeStatus.State.Name(self.said.state).removeprefix("STATE_").lower()
        return f"{name}: {self.said.detail}".removesuffix(": ")


@pytest.fixture
def bench(tmp_path, monkeypatch):
    benches = []
    for module in ("upgrades", "probation", "reporter", "fetching"):
        name = f"edge_agent.upgrading.{module}.uptime"
        monkeypatch.setattr(name, lambda: benches[0].now if benches else 1000.0)
    monkeypatch.setattr("signal.alarm", lambda _: None)
    monkeypatch.setattr("edge_agent.upgrading.fetching._PAUSE_SECONDS", 0)
    monkeypatch.setattr("edge_agent.upgrading.installer.installed_packages", lambda _: {"a": "1"})
    benches.append(Bench(tmp_path))
    return benches[0]


@pytest.fixture
def on_probation(bench):
    bench.make_offer(is_installed=True)
    assert bench.run(30) and not bench.run(3, but(state=Status.STATE_WARMING_UP))
    assert bench.state == "on_probation"
    return bench


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"platform": {"machine": "riscv64", "python": own_platform().python}}, "for riscv64"),
        ({"platform": {"machine": own_platform().machine, "python": "3.99"}}, "Python 3.99"),
        ({"version": "0.1.10"}, "older than"),
        ({"installed_packages": {"a": "2"}}, "counts on a 2"),
        ({"id": "../elsewhere"}, "not valid"),
    ],
)
def test_one_that_does_not_fit_is_not_even_fetched(bench, changes, why):
    bench.make_offer(**changes)
    assert not bench.run(60)
    assert bench.state.startswith("refused") and why in bench.state and not bench.requests


def test_a_full_disk(bench, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=3e6))
    bench.make_offer()
    bench.run(5)
    assert bench.state == "refused: the device's disk has 3 MB free, and it needs 64 MB"


def test_a_file_that_is_not_the_signed_one_is_fetched_once_more_and_then_refused(bench):
    bench.content = CONTENT[::-1]
    bench.make_offer()
    bench.run(30)
    assert "not the file that was signed" in bench.state
    assert [request.first_byte for request in bench.requests].count(0) == 2
    assert not list(bench.place.folder.iterdir())


def test_a_wrong_signature_and_an_older_offer_are_ignored_and_told(bench):
    bench.make_offer(version="0.0.1")
    bench.run(2)
    refused = bench.state
    good = Release(id="new", version="99", platform=own_platform())
    for sequence, key, why in ((6, "another", "not signed"), (4, "key", "older")):
        bench.deliver(UpgradeOffer(sequence=sequence, release=good), key)
        bench.run(2)
        assert why in bench.said.ignored and (bench.said.sequence, bench.state) == (5, refused)


def test_a_replayed_answer_does_not_make_it_restart(bench):
    bench.make_offer(is_installed=True)
    bench.run(5)
    bench.answers = False
    for _ in range(100):
        bench.deliver(bench.offer)
        assert not bench.run(1)
    bench.answers, bench.offer = True, UpgradeOffer(sequence=5)
    assert not bench.run(200) and bench.state == "withdrawn"
    bench.make_offer()
    assert not bench.run(60) and bench.state == "withdrawn"


def test_nothing_is_fetched_on_a_metered_link_or_during_an_event_and_a_restart_loses_nothing(bench):
    night = but(is_day=False)
    bench.is_metered, bench.is_free = True, False
    bench.make_offer()
    bench.run(20, night)
    assert bench.state == "waiting: until the link is not metered"
    bench.is_metered, bench.is_free = False, True
    bench.run(20, but(in_event=True))
    assert not bench.requests
    bench.run(2, night)
    bench.start()
    bench.run(20, night)
    assert [request.first_byte for request in bench.requests].count(0) == 1
    assert bench.state == "waiting: until the patient's day"


@pytest.mark.parametrize(
    ("condition", "why", "seconds"),
    [
        (but(is_day=False), "the patient's day", 1),
        (but(is_alarming=True), "after the last alarm", 1800),
        (but(has_unsent_events=True), "after the last alarm", 1),
        (but(is_heard=False), "for a moment", 19),
        (NOT_WORN, "the headset is worn", 19),
        (but(faults=[Fault(every_channel=True)]), "the headset is worn", 19),
    ],
)
def test_it_restarts_only_at_a_good_time(bench, condition, why, seconds):
    bench.make_offer(is_installed=True)
    assert not bench.run(100, condition)
    assert why in bench.upgrades._status.detail
    assert not bench.run(seconds) and bench.run(10)


def test_a_release_that_has_monitored_is_kept_even_if_the_headset_then_comes_off(on_probation):
    on_probation.run(10)
    on_probation.run(100, NOT_WORN)
    assert not on_probation.place.kept_root()
    assert not on_probation.run(20, NOT_WORN)
    assert on_probation.state == "upgraded" and on_probation.place.kept_root()


def test_a_probation_without_eeg_proves_nothing_and_the_third_is_the_last(on_probation):
    for number in (1, 2, 3):
        assert read_note(on_probation.place.begun).number == number
        assert on_probation.run(121, NOT_WORN) and not on_probation.run(300, NOT_WORN)
        assert on_probation.run(60) == (number < 3)
    assert on_probation.state.startswith("went_back: the last of 3 attempts")


@pytest.mark.parametrize(
    ("condition", "why"),
    [
        (NO_SAMPLES, "not monitoring after 120 s"),
        (but(is_heard=False), "did not reach the server"),
        (but(faults=[Fault(kind=Fault.KIND_LOCAL_ALARM, cause="no sound")]), "a fault: no sound"),
    ],
)
def test_it_has_failed_if_the_earlier_release_does_better(on_probation, condition, why):
    on_probation.run(5)
    assert on_probation.run(120, condition) and not on_probation.run(600)
    assert on_probation.state.startswith("went_back") and why in on_probation.state
    assert not list(on_probation.place.folder.iterdir())


def test_it_does_not_go_back_during_an_alarm(on_probation):
    alarm = dataclasses.replace(NO_SAMPLES, is_alarming=True)
    assert not on_probation.run(300, alarm) and on_probation.run(1, NO_SAMPLES)
    assert read_note(on_probation.place.begun).ending == place.DOUBTFUL


def test_a_power_cut_just_after_it_is_kept_undoes_nothing(on_probation):
    on_probation.place.keep("new")
    on_probation.start()
    assert (
        not on_probation.run(60)
        and on_probation.state == "upgraded"
        and on_probation.place.kept_root()
    )
