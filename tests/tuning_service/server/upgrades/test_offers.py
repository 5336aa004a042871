"""The server's side of upgrades, with a real store and no broker."""

import argparse
import time
from hashlib import sha256

import pytest

from onsetwatch import OnsetwatchError, __version__
from onsetwatch.messaging.signing import verify_offer
from onsetwatch.releases import contents
from onsetwatch.runtime.site import Site
from onsetwatch.v1.fleet_pb2 import DeviceUpgrade
from onsetwatch.v1.upgrade_pb2 import Platform, Release, ReleaseRequest, UpgradeStatus
from tuning_service.commands import upgrade
from tuning_service.server.storage import changes
from tuning_service.server.storage.changes import Actor
from tuning_service.server.storage.schema import Device, Patient, open_database
from tuning_service.server.upgrades import packing
from tuning_service.server.upgrades.offers import Offers
from tuning_service.server.upgrades.shelf import Shelf, folder_of

CONTENT = bytes(100_000)
FILE = Release.File(name="code.zip", sha256=sha256(CONTENT).hexdigest(), size_bytes=len(CONTENT))
RELEASE, BY = Release(id="new", version="9", files=[FILE]), Actor("Ann")
PI = Platform(machine="aarch64", python="3.13", glibc="2.41")


@pytest.fixture
def site(tmp_path):
    site = Site.create(tmp_path)
    (folder_of(site) / FILE.sha256).write_bytes(CONTENT)
    return site


def test_an_offer_from_beginning_to_end(site):
    database, sent = open_database(site.database_url("tuning")), []
    with database.write() as session:
        session.add(Patient(id="sam", devices=[Device(id="pi")]))
    offers = Offers(site, database, lambda _, command: sent.append(command.upgrade_offer))

    def answer(**said):
        offers.hear("pi", UpgradeStatus(question="?", version="8", release_id="old", **said))
        return verify_offer(sent[-1], "pi", site.profile_key("pi", "unnamed"))

    with pytest.raises(OnsetwatchError, match="cannot take an offer"):
        offers.make(["pi"], RELEASE, BY, "")
    assert not answer().HasField("release")
    with pytest.raises(OnsetwatchError, match="not in the tuning service's folder"):
        offers.make(["pi"], Release(id="a", version="9", files=[{"size_bytes": 1}]), BY, "")
    offers.make(["pi"], RELEASE, BY, "why")
    offer = answer()
    assert (offer.release, offer.question) == (RELEASE, "?")
    assert offers.listing([], time.time())[0].status.state == UpgradeStatus.STATE_OFFERED
    for _ in range(2):
        answer(sequence=offer.sequence, state=UpgradeStatus.STATE_WENT_BACK, detail="it\nhung")
    assert offers.withdraw(["pi"], BY, "") == []
    with database.read() as session:
        offered, back = changes.oldest(session)
    assert (offered.actor, offered.reason, offered.differences[0].after) == (
        "Ann",
        "why",
        "9 [new]",
    )
    assert (back.actor, back.differences[0].after) == ("the device pi", "8 [old]")
    assert "\n" not in back.reason

    # As after a restore, which has forgotten the offer that the device has.
    forgotten = answer(sequence=2**60, state=UpgradeStatus.STATE_FETCHING)
    assert forgotten.sequence == 2**60 and not forgotten.HasField("release")
    offers.make(["pi"], RELEASE, BY, "")
    assert answer(sequence=2**60).sequence > 2**60
    database.close()


def test_the_shelf_gives_only_releases_and_only_so_fast(site, monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    shelf = Shelf(site)
    assert shelf.piece(ReleaseRequest(sha256="../site.toml", most_bytes=100)).missing
    assert shelf.piece(ReleaseRequest(sha256=FILE.sha256, first_byte=2**63)).missing
    request = ReleaseRequest(sha256=FILE.sha256, most_bytes=10**6)
    pieces = [shelf.piece(request) for _ in range(100)]
    assert 0 < sum(len(piece.data) for piece in pieces) < 600_000
    assert not any(piece.missing for piece in pieces)


def test_the_first_few_are_those_that_are_heard_and_get_no_dependency_that_they_have(site):
    pins = packing._pins((contents.OWN_ROOT / contents.LOCK).read_text(), PI)
    assert pins.keys() == contents.dependencies()
    status = {"platform": PI, "installed_packages": {n: pin.version for n, pin in pins.items()}}
    devices = [
        DeviceUpgrade(device_id="away", away=True, status=status),
        DeviceUpgrade(device_id="later", status=status | {"version": "99.0"}),
        DeviceUpgrade(device_id="odd", status={"platform": {"machine": "--index-url=x"}}),
        DeviceUpgrade(device_id="heard", status=status),
    ]
    packer = packing.Packer(folder_of(site), contents.OWN_ROOT, __version__)
    releases, left_out = upgrade._plan(packer, devices, argparse.Namespace(first=1, again=False))
    ((content, ids),) = releases.items()
    assert ids == ["heard"] and list(left_out.values()) == [["later"], ["odd"]]
    (code,) = Release.FromString(content).files
    assert code.name == contents.CODE
