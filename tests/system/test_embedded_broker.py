"""The embedded broker's own limits must not shut devices out."""

import shutil
from contextlib import ExitStack, closing

import pytest

from benchmarks.fleet import Fleet, allow_many_connections, connect, enroll
from onsetwatch.launcher.broker import Broker
from onsetwatch.messaging import topics
from onsetwatch.runtime.site import Site
from tests.stack import Stack, until

DEVICES = 340  # each has three subscriptions


@pytest.mark.long
def test_it_grants_more_than_a_thousand_subscriptions(tmp_path):
    allow_many_connections()
    with Stack(tmp_path) as stack:
        fleet = Fleet(qos=1)
        for configuration in enroll(stack, DEVICES, stack.phone.url, lambda _: "nurse"):
            fleet.add(configuration)
        until(lambda: fleet.run(0.1) or fleet.subscriptions > 1000)


def test_its_store_outlives_a_crash_and_an_orderly_stop_and_is_not_on_the_disk_meanwhile(tmp_path):
    site = Site.create(tmp_path)

    def start():
        broker = exits.enter_context(closing(Broker(site, tmp_path / "log")))
        broker.load_store()
        broker.start()
        return broker

    with ExitStack() as exits:
        broker = start()
        access = vars(site.broker_access("tuning"))
        client = until(lambda: connect(access), ignoring=[OSError])
        sent = client.publish(topics.PROFILE.topic("pi"), b"kept", 1, retain=True)
        until(lambda: client.loop(0.1) or sent.is_published())
        assert not list(tmp_path.rglob("*.blk"))
        broker.kill()
        broker.start()
        until(lambda: connect(access), ignoring=[OSError])
        broker.close()
        assert not broker._memory.exists()
        broker = start()
        assert any(b"kept" in path.read_bytes() for path in broker._memory.rglob("*.blk"))
        shutil.rmtree(broker._memory)
        broker.follow_credentials()
        until(lambda: broker.revive() or connect(access), ignoring=[OSError])
