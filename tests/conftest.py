"""Fixtures that tests of every part share."""

import pytest
from hypothesis import settings

from gateway.runtime.logs import configure_logging
from tests.support.paths import SHARED

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def logs_on_standard_error():
    """As under the command. Unconfigured, they would mix with the results that tests read."""
    configure_logging()


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data and scenarios beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the folder ../shared is absent")
    return SHARED
