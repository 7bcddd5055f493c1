import pytest

from gateway.config.reader import read_grid
from gateway.testset.demo.script import write_grid


@pytest.fixture(scope="session")
def demo_grid(tmp_path_factory):
    return read_grid(write_grid(tmp_path_factory.mktemp("grid")))
