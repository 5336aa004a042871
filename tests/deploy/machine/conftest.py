import os

import pytest

from tests.deploy.machine.machine import Machine
from tests.stack import find


@pytest.fixture
def machine(request):
    """Its parameter, if any, is the size of a card."""
    assert os.geteuid() == 0, "this needs root"
    assert find("debootstrap") and find("systemd-nspawn"), "install debootstrap, systemd-container"
    with Machine(getattr(request, "param", 0)) as machine:
        yield machine
