import pytest

from tests.alert_service.ward import Ward


@pytest.fixture
def ward(tmp_path):
    made = Ward(tmp_path)
    yield made
    made.database.close()
