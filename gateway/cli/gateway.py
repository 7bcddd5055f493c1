"""`bayward gateway`."""

import signal
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.options import Insecure, Tls
from gateway.cli.terminal import announce_compiling, progress
from gateway.runtime.errors import InputError
from gateway.security.access import Access


def gateway(
    grid: Annotated[Path, typer.Option(metavar="FILE", help="The grid file.")],
    station: Annotated[str, typer.Option(metavar="NAME", help="This gateway's station in the grid file.")],
    locator: Annotated[
        list[str],
        typer.Option(metavar="HOST:PORT", help="Where to send reports. For replicas, repeat it or use commas."),
    ],
    data: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the outbox and the records.")],
    interface: Annotated[
        list[str] | None, typer.Option(metavar="IF", help="A process-bus interface. Repeat it for PRP or more buses.")
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Read a capture, and exit once every result is acknowledged.")
    ] = None,
    watch: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Analyse COMTRADE records dropped here. Repeat it for more."),
    ] = None,
    test_mode: Annotated[
        bool, typer.Option("--test-mode", help="Follow frames that have the simulation bit, and test-quality data.")
    ] = False,
    console: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve the web console here.")] = None,
    records_mb: Annotated[
        int, typer.Option(metavar="MB", min=0, help="The disk budget for records. The oldest go first.")
    ] = 2000,
    keep_days: Annotated[int, typer.Option(metavar="DAYS", min=1, help="Delete records older than this.")] = 400,
    reserve_mb: Annotated[
        int, typer.Option(metavar="MB", min=0, help="Free space that records leave for the outbox.")
    ] = 200,
    tls: Tls = None,
    insecure: Insecure = False,
) -> None:
    """Analyse a station's bays and report to a locator."""
    choice = "give either --interface or --replay; --watch goes with --interface, or alone"
    if (interface or watch) and replay is not None:
        raise InputError(choice)

    hung_up = threading.Event()
    if replay is None:  # before the slow imports, during which the signal would kill
        signal.signal(signal.SIGHUP, lambda *_: hung_up.set())

    from gateway.config.reader import read_grid
    from gateway.edge.devices.watched import check_folders
    from gateway.edge.service import Gateway
    from gateway.edge.storage.record_store import MB, DiskRules

    check_folders(watch or [])
    config = read_grid(grid)
    if not (interface or watch or replay or any(bay.mms for bay in config.station(station).bays)):
        raise InputError(f"{choice}. Only a station with 'mms' devices in the grid file needs none of them")
    announce_compiling()
    disk = DiskRules(records_mb * MB, keep_days * 86400, reserve_mb * MB)
    service = Gateway(
        config, station, locator, data, test_mode=test_mode, watch=watch or [], access=Access(tls, insecure), disk=disk
    )
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: service.stopping.set())
    with service, ExitStack() as stack:
        if console is not None:
            from gateway.console.station import serve_station

            def serve_afresh() -> None:
                stack.close()
                stack.enter_context(serve_station(console, service))

            serve_afresh()
            service.on_reload = serve_afresh
        if replay is None:

            def reload_when_asked() -> None:
                while hung_up.wait() and service.listening.wait():
                    hung_up.clear()
                    service.reload(grid)

            threading.Thread(target=reload_when_asked, name="reload", daemon=True).start()
            service.listen(interface or [])
            return
        with progress(replay.name, replay.stat().st_size) as advance:
            delivered = service.replay(replay, advance)
    if not delivered:
        raise typer.Exit(1)
