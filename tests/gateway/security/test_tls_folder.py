"""The check of a TLS folder, on files that another library wrote."""

from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from bayward.client import InputError, LocatorClient

PEM = serialization.Encoding.PEM
KEY, OTHER = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
WEAK, EDWARDS = rsa.generate_private_key(65537, 1024), ed25519.Ed25519PrivateKey.generate()


def certificate(key=KEY, start=2001, end=2999):
    name = x509.Name.from_rfc4514_string("CN=test")
    years = (datetime(year, 2, 3, tzinfo=UTC) for year in (start, end))
    return x509.CertificateBuilder(name, name, key.public_key(), 1, *years).sign(KEY, hashes.SHA256()).public_bytes(PEM)


def private(key=KEY, password=None, form=serialization.PrivateFormat.PKCS8):
    locked = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
    return key.private_bytes(PEM, form, locked)


def connect(folder, files):
    for name, content in ({"ca": certificate(), "cert": certificate(), "key": private()} | files).items():
        if content is not None:
            (folder / f"{name}.pem").write_bytes(content)
    LocatorClient("127.0.0.1:1", tls=folder).close()  # a channel connects only when it is used


USABLE = {
    "a chain": {"cert": certificate() + certificate(OTHER, end=2002)},
    "a chain that is cut short": {"cert": certificate() + certificate(OTHER)[:200]},
    "an old authority first": {"ca": certificate(end=2002) + certificate()},
    "remarks and CRLF": {"cert": "Issued in Zürich\n".encode() + certificate().replace(b"\n", b"\r\n")},
    "all in one file": dict.fromkeys(("cert", "key"), private() + certificate()),
    "a traditional key": {"key": private(form=serialization.PrivateFormat.TraditionalOpenSSL)},
    "a short RSA key": {"cert": certificate(WEAK), "key": private(WEAK)},
    "Ed25519": {"cert": certificate(EDWARDS), "key": private(EDWARDS)},
}
UNUSABLE = {
    "no authority": ({"ca": None}, "ca.pem: No such file or directory. The folder needs"),
    "no key": ({"key": None}, "key.pem: No such file or directory. The folder needs"),
    "an empty authority": ({"ca": b""}, "ca.pem: it holds no certificate in PEM form"),
    "a key for a certificate": ({"cert": private()}, "cert.pem: it holds no certificate in PEM form"),
    "a cut file": ({"cert": certificate()[:200]}, "cert.pem: it holds no certificate in PEM form"),
    "a damaged chain": ({"cert": certificate() + certificate().replace(b"\nMI", b"\nAA", 1)}, "cert.pem: it holds no"),
    "a certificate for a key": ({"key": certificate()}, "key.pem: it is not a private key in PEM form"),
    "a password": ({"key": private(password=b"secret")}, "key.pem: it is not a private key in PEM form without a"),
    "another key": ({"key": private(OTHER)}, "key.pem: it is not the key of cert.pem"),
    "another algorithm": ({"key": private(WEAK)}, "key.pem: it is not the key of cert.pem"),
    "expired": ({"cert": certificate(start=1950, end=2002)}, "cert.pem: it is valid from 1950-02-03 to 2002-02-03"),
    "not yet valid": ({"cert": certificate(start=2998)}, "cert.pem: it is valid from 2998-02-03 to 2999-02-03"),
}


@pytest.mark.parametrize("case", USABLE)
def test_a_usable_folder_is_accepted(tmp_path, case):
    connect(tmp_path, USABLE[case])


@pytest.mark.parametrize("case", UNUSABLE)
def test_an_unusable_folder_is_refused_with_the_file_and_the_cause(tmp_path, case):
    files, message = UNUSABLE[case]
    with pytest.raises(InputError) as refusal:
        connect(tmp_path, files)
    assert str(refusal.value).startswith(f"{tmp_path}/{message}")
