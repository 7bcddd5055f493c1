import os

from gateway.testset.demo.services import Services


def test_a_service_starts_without_running_fork_handlers(tmp_path):
    """gRPC's handlers start threads in the child, which then abort it now and then."""
    forks = []
    os.register_at_fork(before=lambda: forks.append(True))
    with Services(tmp_path) as services:
        services.start("help", "--help")
        assert services.has_finished("help", 60)
    assert "locator" in (tmp_path / "0.log").read_text()
    assert not forks
