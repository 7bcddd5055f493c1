from datetime import UTC, datetime, timedelta

import pytest

from gateway.security.authority import Authority, create_authority
from gateway.security.certificates import CLIENT_UNIT, GATEWAY_UNIT, LOCATOR_UNIT


@pytest.fixture
def authority(tmp_path):
    """Has issued folders under `tmp_path`: locator, North, client, expired, and one from a foreign authority."""
    for name in ("authority", "other"):
        create_authority(tmp_path / name)
    authority = Authority(tmp_path / "authority")
    authority.issue(LOCATOR_UNIT, "centre", tmp_path / "locator", ["127.0.0.1"])
    authority.issue(GATEWAY_UNIT, "North", tmp_path / "North")
    authority.issue(CLIENT_UNIT, "control room", tmp_path / "client")
    authority.issue(CLIENT_UNIT, "old", tmp_path / "expired", days=1, start=datetime.now(UTC) - timedelta(days=9))
    Authority(tmp_path / "other").issue(CLIENT_UNIT, "control room", tmp_path / "foreign")
    (tmp_path / "foreign/ca.pem").write_bytes((tmp_path / "authority/ca.pem").read_bytes())
    return authority
