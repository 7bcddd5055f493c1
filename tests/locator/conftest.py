from tests.postgres import server, url

__all__ = ["server", "url"]
