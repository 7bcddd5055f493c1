from tests.support.postgres import server, url

__all__ = ["server", "url"]
