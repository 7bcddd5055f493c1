import pytest

from tests.promises import scenes
from tests.promises.trees import RELEASES
from tests.support.postgres import server, url

__all__ = ["server", "url"]


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """A frozen release's folder. Only read it."""
    return request.param


@pytest.fixture
def files(release, tmp_path):
    """A copy of it."""
    return scenes.unpack(release, tmp_path / "release")


@pytest.fixture(scope="module")
def content(release):
    """What the release itself read from the files that it stored."""
    return scenes.read_json(release / "content.json.gz")
