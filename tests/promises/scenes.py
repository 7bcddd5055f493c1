"""What is done to a release when it is frozen, and again to today's code. It uses only what a user could.

The story: a fault was reported from both ends of L1. Of a second one, the locator has South's report, while North's
waits in its outbox with a report on a relay's record. Then both services are upgraded.
"""

import contextlib
import csv
import gzip
import json
import os
import shlex
import shutil
import socket
import time
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from google.protobuf.json_format import MessageToDict
from prometheus_client.parser import text_string_to_metric_families

from gateway.client import LocatorClient
from tests.promises.breaks import shape_of
from tests.support.netns import veth_bus

_WORDED_LABELS = ("condition", "file", "kind", "le", "outcome", "state", "verdict")  # a query spells out their values
_BROWSER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def read_json(path):
    return json.loads(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())


def unpack(release, folder):
    """Copy a release's files, because opening them changes them. Returns the copy."""
    shutil.copytree(release, folder)
    for path in folder.rglob("*.sqlite.gz"):
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
    return folder


def issue_certificates(tree, folder):
    """A folder for `--tls` under each holder's name."""
    tree.run("certs", "init", folder / "authority")
    holders = {"locator": ("--locator", "--host", "127.0.0.1"), "client": ("--client",)}
    for name in ("locator", "client", "North", "South"):
        role, *more = holders.get(name, ("--gateway",))
        tree.run("certs", "issue", folder / "authority", "--out", folder / name, role, name, *more)
    return folder


@dataclass(frozen=True)
class Locator:
    address: str
    console: str
    client: LocatorClient


@contextlib.contextmanager
def locator(tree, grid, place, tls=None):
    """`place` is a data folder or a database's URL."""
    options = [
        "--data" if isinstance(place, Path) else "--database",
        place,
        *(["--tls", tls / "locator"] if tls else []),
    ]
    with tree.start("locator", "--grid", grid, "--listen", "127.0.0.1:0", "--console", "127.0.0.1:0", *options) as run:
        address = json.loads(run.line_with('"locator listening"'))["address"]
        with LocatorClient(address, tls=tls and tls / "client", timeout_s=60) as client:
            yield Locator(address, console_of(run), client)


def gateway_command(grid, station, address, data, tls=None):
    options = ["--reserve-mb", 0, *(["--tls", tls / station] if tls else [])]
    return ["gateway", "--grid", grid, "--station", station, "--locator", address, "--data", data, *options]


def console_of(service):
    return json.loads(service.line_with('"url"'))["url"].rstrip("/")


@contextlib.contextmanager
def dead_address():
    """A port that is ours, and refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


def get(url):
    """The status, media type and body."""
    try:
        answer = _BROWSER.open(url, timeout=60)
    except urllib.error.HTTPError as refusal:
        answer = refusal
    with answer:
        return answer.status, answer.headers.get_content_type(), answer.read()


def get_json(url):
    return json.loads(get(url)[2])


def outbox_is_empty(console):
    return not get_json(f"{console}/api/overview")["locator"]["waiting"]


def route_shape(url):
    status, media_type, body = get(url)
    shape = {f"status {status}": "", media_type: ""}
    if media_type == "application/json":
        shape |= shape_of(json.loads(body))
    if media_type == "text/csv":
        columns = next(csv.reader(body.decode("utf-8-sig").splitlines()))
        shape |= {f"column {number} {name}": "" for number, name in enumerate(columns, 1)}
    return shape


def series_of(console):
    found = set()
    for family in text_string_to_metric_families(get(f"{console}/metrics")[2].decode()):
        for sample in family.samples:
            labels = [
                f"{key}={value}" if key in _WORDED_LABELS else key for key, value in sorted(sample.labels.items())
            ]
            found.add(f"{family.type} {sample.name}{{{','.join(labels)}}}")
    return sorted(found)


def command_shape(tree, line, cwd, within=(), **names):
    """`names` fill the line's `{fields}`."""
    arguments = [word.format(**names) for word in shlex.split(line)]
    if "--follow" in arguments:
        with tree.start(*arguments, cwd=cwd) as follower:
            return shape_of(json.loads(follower.line_with('"faults"')))
    return shape_of(json.loads(tree.run(*arguments, cwd=cwd, within=within)))


def as_json(message):
    return MessageToDict(message, preserving_proto_field_name=True)


def database_content(client):
    """Everything that a locator serves from its database."""
    faults, cursor = client.snapshot()
    changes = []
    with contextlib.closing(client.follow(relay_checks=True)) as following:
        while not cursor.endswith("-0") and not (changes and changes[-1].cursor == cursor):
            changes.append(next(following))
    heard = ("station", "version", "last_heard_time", "heartbeat")
    return {
        "cursor": cursor,
        "faults": list(map(as_json, faults)),
        "reports": {each.report_id: as_json(each) for fault in faults for each in client.reports(fault.fault_id)},
        "relay_checks": list(map(as_json, client.relay_checks())),
        "changes": list(map(as_json, changes)),
        "gateways": [{key: each[key] for key in heard if key in each} for each in map(as_json, client.gateways())],
    }


@dataclass(frozen=True)
class Upgraded:
    locator: Locator
    consoles: dict[str, str]
    names: dict[str, object]  # for the `{fields}` of command lines and routes

    def route_shape(self, route):
        service, path = route.split()
        return route_shape(self.consoles[service] + path.format(**self.names))


@contextlib.contextmanager
def upgraded(tree, files):
    """A locator and North's gateway on unpacked files, once the outbox is empty and the gateway has a live view."""
    grid, pipe, tls = files / "inputs/grid.yaml", files / "bus", issue_certificates(tree, files / "tls")
    os.mkfifo(pipe)
    capture = gzip.decompress((files / "inputs/first-North.pcap.gz").read_bytes())
    with contextlib.ExitStack() as stack:
        centre = stack.enter_context(locator(tree, grid, files / "locator", tls))
        command = gateway_command(grid, "North", centre.address, files / "gateway", tls)
        north = stack.enter_context(tree.start(*command, "--replay", pipe, "--console", "127.0.0.1:0"))
        console, bus = console_of(north), stack.enter_context(north.until(lambda: _writer_of(pipe)))
        # The gateway takes its health and its live view as frames come, so the last ones trickle.
        bus.write(capture[:-20_000])
        pieces = (capture[at : at + 200] for at in range(len(capture) - 20_000, len(capture), 200))

        def trickle():
            bus.write(next(pieces, b""))
            bus.flush()
            time.sleep(0.3)

        def heard():
            trickle()
            health = centre.client.bays("North")[0].health
            return min((each.frames for each in (*health.sampled_values, *health.goose)), default=0) > 1

        def in_view():
            trickle()
            live = get_json(f"{console}/api/bay?name=North-L1")["live"]
            return live and live["measured"] and live["changes"]

        north.until(heard)
        north.until(in_view)
        north.until(lambda: outbox_is_empty(console))
        fault = centre.client.faults()[0]
        report = next(each for each in centre.client.reports(fault.fault_id) if each.station == "North")
        names = {"locator": centre.address, "tls": tls, "fault": fault.fault_id, "report": report.report_id}
        yield Upgraded(centre, {"locator": centre.console, "gateway": console}, names)


def _writer_of(pipe):
    """None until the pipe has a reader."""
    try:
        descriptor = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
    except OSError:
        return None
    os.set_blocking(descriptor, True)
    return os.fdopen(descriptor, "wb")


def on_a_bus(tree, inputs, data, lines):
    """What needs a live interface: the shapes of commands that test a relay, and a listening gateway's metrics."""
    with veth_bus() as bus:
        near, far = bus.publisher.interfaces[0], bus.listener.interfaces[0]
        there = {"cwd": inputs, "within": bus.listener.command()}
        relay = ("--grid", "grid.yaml", "--bay", "North-L1", "--interface", far)
        with tree.start(*relay, module="gateway.testset.live_relay", **there) as running:
            running.line_with("is running")
            shapes = {
                line: command_shape(tree, line, inputs, bus.publisher.command(), interface=near) for line in lines
            }
        with bus.listener.entered(), dead_address() as nowhere:
            command = gateway_command("grid.yaml", "North", nowhere, data)
            with tree.start(*command, "--interface", far, "--console", "127.0.0.1:0", **there) as north:
                console = console_of(north)
                north.until(lambda: get_json(f"{console}/api/overview")["health_age_s"] is not None)
                return shapes, series_of(console)
