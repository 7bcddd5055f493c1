"""`bayward certs`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.terminal import print_table
from gateway.runtime.errors import InputError
from gateway.runtime.text import clean_name

certs = typer.Typer(help="Make a small authority, and issue and withdraw certificates.", no_args_is_help=True)

Folder = Annotated[Path, typer.Argument(metavar="AUTHORITY", help="The authority's folder.")]


@certs.command()
def init(authority: Folder) -> None:
    """Make an authority. Keep its folder off the machines that run services."""
    from gateway.security.authority import create_authority

    create_authority(authority)
    print(f"Made an authority in {authority}.")


@certs.command()
def issue(
    authority: Folder,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write, for --tls.")],
    locator: Annotated[str | None, typer.Option(metavar="NAME", help="For a locator.")] = None,
    gateway: Annotated[str | None, typer.Option(metavar="STATION", help="For this station's gateway.")] = None,
    client: Annotated[str | None, typer.Option(metavar="NAME", help="For a client, which may only read.")] = None,
    host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A name or address at which it serves. Repeat it for more.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=7300, help="How long it is valid.")] = 730,
) -> None:
    """Issue a certificate. Issuing into the same folder again renews it."""
    from gateway.security.authority import Authority
    from gateway.security.certificates import CLIENT_UNIT, GATEWAY_UNIT, LOCATOR_UNIT

    chosen = [
        (unit, name) for unit, name in ((LOCATOR_UNIT, locator), (GATEWAY_UNIT, gateway), (CLIENT_UNIT, client)) if name
    ]
    if len(chosen) != 1:
        raise InputError("give one of --locator, --gateway and --client")
    certificate = Authority(authority).issue(chosen[0][0], clean_name(chosen[0][1]), out, host or (), days)
    print(f"Wrote {out}, valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")


@certs.command()
def withdraw(
    authority: Folder, name: Annotated[str, typer.Argument(metavar="NAME", help="A name, or one serial number.")]
) -> None:
    """Withdraw the certificates issued to a name so far."""
    from gateway.security.authority import Authority

    count = Authority(authority).withdraw(clean_name(name))
    print(f"Withdrew {count}. Copy {authority / 'crl.pem'} into each locator's --tls folder.")


@certs.command("list")
def list_issued(authority: Folder) -> None:
    """List what the authority has issued."""
    from gateway.security.authority import Authority
    from gateway.security.certificates import host_names

    rows = [
        (
            each.subject.rfc4514_string(),
            " ".join(host_names(each)),
            f"{each.not_valid_after_utc:%Y-%m-%d}",
            "withdrawn" * gone,
            f"{each.serial_number:x}",
        )
        for each, gone in Authority(authority).issued()
    ]
    print_table("", ("Subject", "Hosts", "Valid until", "State", "Serial"), rows)


@certs.command()
def login(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The service's --tls folder.")],
    user: Annotated[str, typer.Argument(metavar="USER")],
    remove: Annotated[bool, typer.Option("--remove", help="Remove the login.")] = False,
) -> None:
    """Set a console login. The password is asked for, or read as one line of standard input."""
    from gateway.security.access import LOGINS
    from gateway.security.logins import set_login

    password = None
    if not remove and sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    elif not remove:
        password = sys.stdin.readline().rstrip("\r\n")
    set_login(folder / LOGINS, user, password)
