"""What the forked processes run. The fork server imports this once, so each starts with its kernels loaded."""

import os
import tempfile
import time
from functools import partial
from pathlib import Path

import sqlalchemy.dialects.postgresql  # noqa: F401

from analytics.location.memo import Memo
from analytics.location.warm_up import warm_up
from bayward.v1.heartbeat_pb2 import Heartbeat
from gateway.edge.storage.outbox import Outbox
from gateway.edge.uplink.stream import Uplink
from gateway.locator.service.server import run_locator
from gateway.locator.solving.faults import faults_from, span_ns
from gateway.locator.solving.report_groups import Solver
from gateway.locator.store import database, postgres  # noqa: F401
from gateway.runtime.logs import configure_logging

warm_up()
with tempfile.TemporaryDirectory() as folder:
    database.open_database(Path(folder)).dispose()


def locator(grid, address, place):
    configure_logging()
    run_locator(grid, address, place, Solver(partial(faults_from, memo=Memo()), span_ns))


def command(arguments, environment):
    from gateway.cli.main import main

    os.environ.update(environment)
    main(arguments)


def gateway(station, path, addresses, pipe):
    """Put each report from the pipe into the outbox, and answer with its depth. None only asks for that."""
    configure_logging()
    with Outbox(path) as outbox:
        Uplink(addresses, station, outbox, Heartbeat, max_backoff_s=0.2, patience_s=1.5).start()
        while True:
            if report := pipe.recv():
                outbox.put(report)
            pipe.send(outbox.depth())


def lock_holder(url, pipe):
    with database.writing(database.open_database(url)):
        pipe.send("holding")
        time.sleep(60)
