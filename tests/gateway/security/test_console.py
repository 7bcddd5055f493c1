"""A console's guard, over real HTTP and HTTPS on loopback."""

import base64
import http.client
import io
import ssl
from urllib.parse import urlsplit

import pytest

from gateway.cli.main import main
from gateway.console.server import serve_console
from gateway.runtime.errors import InputError
from gateway.security.access import Access
from gateway.security.logins import set_login

PASSWORD = "a long pässword"


def status(url, path="/", context=None, method="GET", **headers):
    place = urlsplit(url).netloc
    connection = http.client.HTTPSConnection(place, context=context) if context else http.client.HTTPConnection(place)
    try:
        connection.request(method, path, headers={name.replace("_", "-"): value for name, value in headers.items()})
        return connection.getresponse().status
    finally:
        connection.close()


def basic(user, password):
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def test_host_origin_and_method_are_checked():
    with serve_console("127.0.0.1:0", [], entry="x.js") as url:
        assert status(url) == status(url, Origin=url.rstrip("/")) == status(url, Host="localhost:9") == 200
        assert status(url, Host="rebound.example") == 421
        assert status(url, Origin="http://other.example") == status(url, Origin="null") == 403
        assert status(url, Sec_Fetch_Site="cross-site", Sec_Fetch_Mode="no-cors") == 403
        assert status(url, method="POST") == 405


def test_requests_are_limited(monkeypatch):
    monkeypatch.setattr("gateway.console.guard.REQUESTS_AT_ONCE", 2)
    monkeypatch.setattr("gateway.console.guard.REQUESTS_PER_S", 0.001)
    with serve_console("127.0.0.1:0", [], entry="x.js") as url:
        assert [status(url) for _ in range(3)] == [200, 200, 429]


@pytest.mark.parametrize("with_certificate", [False, True])
def test_off_loopback_it_needs_tls_and_a_login(tmp_path, authority, with_certificate):
    access = Access(tmp_path / "locator" if with_certificate else None)
    with (
        pytest.raises(InputError, match="TLS and a login"),
        serve_console("0.0.0.0:0", [], entry="x.js", access=access),
    ):
        pass


def test_a_login_guards_every_path_and_can_be_removed(tmp_path, authority):
    logins = tmp_path / "locator/logins"
    for user in ("operator", "other"):
        set_login(logins, user, PASSWORD)
    assert PASSWORD not in logins.read_text()
    context = ssl.create_default_context(cafile=tmp_path / "authority/ca.pem")
    with serve_console("127.0.0.1:0", [], entry="x.js", access=Access(tmp_path / "locator")) as url:
        assert url.startswith("https://")
        assert {status(url, path, context) for path in ("/", "/metrics", "/static/console.css")} == {401}
        assert status(url, context=context, Authorization=basic("operator", PASSWORD)) == 200
        set_login(logins, "operator", None)
        assert status(url, context=context, Authorization=basic("operator", PASSWORD)) == 401
        guesses = [status(url, context=context, Authorization=basic("other", f"guess {n}")) for n in range(16)]
        assert (guesses[0], 429 in guesses, 200 in guesses) == (401, True, False)


def test_the_certs_command(tmp_path, monkeypatch, capsys):
    def certs(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["certs", *arguments])
        return ended.value.code

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gateway.runtime.logs.configure_logging", lambda: None)
    assert [certs("init", "ca"), certs("init", "ca")] == [0, 2]
    assert certs("issue", "ca", "--locator", "centre", "--out", "centre") == 2
    assert certs("issue", "ca", "--gateway", "São João", "--host", "gw.example", "--out", "gw") == 0
    assert (tmp_path / "gw/key.pem").stat().st_mode & 0o077 == 0
    monkeypatch.setattr("sys.stdin", io.StringIO(f"short\n{PASSWORD}\n"))
    assert [certs("login", "gw", "operator"), certs("login", "gw", "operator")] == [2, 0]
    assert certs("withdraw", "ca", "Sao Joao") == 2
    assert "São João" in capsys.readouterr().err
    assert [certs("withdraw", "ca", "São João"), certs("list", "ca")] == [0, 0]
    assert "withdrawn" in capsys.readouterr().out
