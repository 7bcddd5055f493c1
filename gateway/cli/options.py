"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Tls = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Use mutual TLS with the certificates here. See `bayward certs`.")
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow plain text, and no login, off loopback.")]
