"""Freezes a release: `python -m tests.promises.freeze COMMIT`. It needs root, iproute2 and PostgreSQL.

The code of that commit writes every stored file, and gives every answer.
"""

import contextlib
import gzip
import json
import re
import shutil
import sqlite3
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from bayward.v1.report_pb2 import BayReport
from tests.promises import scenes
from tests.promises.trees import FROZEN, export
from tests.support import postgres
from tests.support.paths import ROOT

HERE = Path(__file__).parent
LOGIN = {"user": "operator", "password": "only for this test"}
# On L1 of the grid file beside this one.
FAULTS = {
    "first": {"type": "AG", "distance_km": 47.3},
    "second": {"type": "BC", "distance_km": 81.0},
    "third": {"type": "CAG", "distance_km": 20.5},
}

# The tests repeat each release's own lists, so these may grow. Commands run in the folder `inputs`.
COMMANDS = (
    "analyze --json --grid grid.yaml first-North.pcap.gz first-South.pcap.gz",
    "bench --json --bays 1",
    "check --json --grid mismatched.yaml first-North.pcap.gz",
    "check --json --scl practice.scd first-North.pcap.gz",
    "diagnose --json --grid switchgear.yaml 87T Q3 North-L1/zone2 North-L1",
    "doctor --json --grid grid.yaml --station North --data . --locator {locator} --tls {tls}/North",
    "faults --json --locator {locator} --tls {tls}/client",
    "faults --json --follow --locator {locator} --tls {tls}/client",
    "inspect --json first-North.pcap.gz",
    "inspect --json practice.scd",
    "inspect --json dropped/relay.cfg",
    "plan --json --grid example.yaml --recorders North,South",
    "status --json --locator {locator} --tls {tls}/client",
)
BUS_COMMANDS = ("commission --json --yes plan.yaml --grid grid.yaml --interface {interface}",)
ROUTES = (
    "gateway /",
    "gateway /api/overview",
    "gateway /api/bay?name=North-L1",
    "gateway /api/bay?name=unknown",
    "gateway /api/events",
    "gateway /api/events.csv",
    "gateway /api/events/latest",
    "gateway /api/events/{report}",
    "gateway /api/events/{report}/waveform?from_ms=0&to_ms=20",
    "gateway /api/events/{report}/comtrade.zip",
    "gateway /api/events/{report}/report.html",
    "locator /",
    "locator /api/grid",
    "locator /api/health",
    "locator /api/faults",
    "locator /api/checks",
    "locator /api/fault?id={fault}",
    "locator /api/fault?id=unknown",
    "locator /api/event?id={report}",
    "locator /api/waveform?id={report}&from_ms=0&to_ms=20",
    "locator /faults.csv",
    "locator /checks.csv",
    "locator /fault.html?id={fault}",
    "locator /event.html?id={report}",
    "locator /record.zip?id={report}",
)

# `inject` gives neither GOOSE nor the other end of the line, so this uses the release's test set.
_PLAY = """
import sys
from pathlib import Path
from analytics.fault_types import FaultType
from analytics.simulation import Fault, Scenario
from gateway.config.reader import read_grid
from gateway.testset.player import play

grid, folder, kind, distance_km, epoch_s = sys.argv[1:]
fault = Fault(FaultType(kind), "L1", float(distance_km), 2.0, time_s=0.2)
play(read_grid(grid), Scenario((fault,), 0.4, epoch_ns=int(epoch_s) * 10**9), Path(folder))
"""
_PLAN = "bay: North-L1\npause_ms: 300\nmax_lag_ms: 300\nshots: [{type: AG, position_percent: 40, name: Zone 1}]\n"
_EPOCH_S = 1_790_000_000


def write_packed(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(content, mtime=0))


def make_inputs(tree, inputs, scratch):
    (inputs / "dropped").mkdir(parents=True)
    grid = Path(shutil.copy(HERE / "grid.yaml", inputs))
    (inputs / "mismatched.yaml").write_text(grid.read_text().replace("NORTH_MU0101", "NORTH_MU0101, conf_rev: 7"))
    (inputs / "plan.yaml").write_text(_PLAN)
    shutil.copy(tree.folder / "configs/grid.yaml", inputs / "example.yaml")
    for name in ("minimal.yaml", "switchgear.yaml", "practice.scd"):
        shutil.copy(tree.folder / "configs" / name, inputs)
    for number, (name, fault) in enumerate(FAULTS.items()):
        tree.python("-c", _PLAY, grid, scratch / name, fault["type"], fault["distance_km"], _EPOCH_S + 60 * number)
        for station in ("North", "South") if name != "third" else ():
            write_packed(
                inputs / f"{name}-{station}.pcap.gz", next((scratch / name).glob(f"*-{station}.pcap")).read_bytes()
            )
    with scenes.locator(tree, grid, scratch / "locator") as centre:
        command = scenes.gateway_command(grid, "North", centre.address, scratch / "relay")
        tree.run(*command, "--replay", next((scratch / "third").glob("*-North.pcap")))
    for suffix in ("cfg", "dat"):
        shutil.copy(next((scratch / "relay/records").glob(f"*.{suffix}")), inputs / f"dropped/relay.{suffix}")


def fill_database(tree, inputs, place, stations):
    """`stations` gets a data folder for each gateway. Returns what the release then reads from the database."""
    grid = inputs / "grid.yaml"
    with scenes.locator(tree, grid, place) as centre:
        for name, station in (("first", "North"), ("first", "South"), ("second", "South")):
            command = scenes.gateway_command(grid, station, centre.address, stations / station)
            tree.run(*command, "--replay", inputs / f"{name}-{station}.pcap.gz")
    with scenes.locator(tree, grid, place) as centre:
        return scenes.database_content(centre.client)


def dump(url):
    """As plain SQL, without the settings that tie it to one version of PostgreSQL."""
    command = [postgres.programs() / "pg_dump", "--inserts", "--no-owner", "--no-privileges", url]
    return re.sub(rb"(?m)^(--|\\|SET ).*\n", b"", subprocess.check_output(command))


def fill_gateway(tree, inputs, data):
    """With the locator away, replay the second fault and take in a relay's record. Returns what the release reads."""
    with scenes.dead_address() as nowhere:
        command = [*scenes.gateway_command(inputs / "grid.yaml", "North", nowhere, data), "--console", "127.0.0.1:0"]
        with tree.start(*command, "--replay", inputs / "second-North.pcap.gz") as north:
            north.until(lambda: len(list(data.glob("records/*.report"))) == 2)
        # The watched folder's path is stored, so the gateway sees it at one that says nothing of this machine.
        mounted = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /mnt && exec "$@"', inputs / "dropped"]
        with tree.start(*command, "--watch", "/mnt", within=mounted) as north:
            north.until(lambda: len(list(data.glob("records/*.report"))) == 3)
            console = scenes.console_of(north)
            ids = [row["report_id"] for row in scenes.get_json(f"{console}/api/events")["events"]]
            events = {each: scenes.get_json(f"{console}/api/events/{each}")["event"]["report"] for each in ids}
    with contextlib.closing(sqlite3.connect(data / "outbox.sqlite")) as outbox:
        bodies = outbox.execute("SELECT body FROM reports ORDER BY position").fetchall()
    with contextlib.closing(sqlite3.connect(data / "watched.sqlite")) as seen:
        done = {name.decode(): signature for name, signature in seen.execute("SELECT name, signature FROM done")}
    return {
        "events": events,
        "waiting": [scenes.as_json(BayReport.FromString(body)) for (body,) in bodies],
        "done": done,
    }


def keep_security(tree, out, scratch):
    """All but the private keys."""
    tls = scenes.issue_certificates(tree, scratch / "tls")
    tree.run("certs", "withdraw", tls / "authority", "North")
    tree.run("certs", "login", tls / "North", LOGIN["user"], stdin=LOGIN["password"])
    out.mkdir()
    for name in ("North/ca.pem", "North/cert.pem", "North/logins", "authority/crl.pem"):
        shutil.copyfile(tls / name, out / Path(name).name)


def keep_stored(tree, out, scratch):
    inputs, data = out / "inputs", scratch / "stations/North"
    content = {"truth": FAULTS, "login": LOGIN}
    content["sqlite"] = fill_database(tree, inputs, scratch / "centre", data.parent)
    write_packed(out / "locator/locator.sqlite.gz", (scratch / "centre/locator.sqlite").read_bytes())
    with postgres.running_server() as server:
        url = server.new_database()
        content["postgresql"] = fill_database(tree, inputs, url, scratch / "other stations")
        write_packed(out / "locator/postgresql.sql.gz", dump(url))
    content["gateway"] = fill_gateway(tree, inputs, data)
    shutil.copytree(data / "records", out / "gateway/records")
    for name in ("outbox.sqlite", "watched.sqlite"):
        write_packed(out / f"gateway/{name}.gz", (data / name).read_bytes())
    keep_security(tree, out / "security", scratch)
    write_packed(out / "content.json.gz", json.dumps(content).encode())


def keep_surface(tree, out, scratch):
    surface = json.loads(tree.python(HERE / "declared.py"))
    asked = {f"bayward {line.split()[0]}" for line in COMMANDS + BUS_COMMANDS}
    if unasked := [name for name, options in surface["commands"].items() if "--json" in options and name not in asked]:
        sys.exit(f"Add a line to COMMANDS for: {', '.join(unasked)}")
    files = scenes.unpack(out, scratch / "upgraded")
    with scenes.upgraded(tree, files) as scene:
        surface["routes"] = {route: scene.route_shape(route) for route in ROUTES}
        surface["metrics"] = {name: scenes.series_of(console) for name, console in scene.consoles.items()}
        surface["json"] = {line: scenes.command_shape(tree, line, files / "inputs", **scene.names) for line in COMMANDS}
    surface["bus_json"], surface["bus_metrics"] = scenes.on_a_bus(
        tree, files / "inputs", scratch / "live", BUS_COMMANDS
    )
    shutil.copy(scratch / "live/interfaces.json", out / "gateway")
    (out / "surface.json").write_text(_lines(surface, 3) + "\n")
    schema = json.loads(tree.python("-m", "gateway.config.schema"))
    (out / "grid.schema.json").write_text(_lines(schema, 2) + "\n")
    buf = Path(sysconfig.get_path("scripts")) / "buf"
    subprocess.run([buf, "build", "--exclude-source-info", "-o", out / "protos.binpb"], cwd=tree.folder, check=True)


def _lines(value, depth, indent=""):
    """JSON with a line for each entry, down to `depth`."""
    if not (depth and value and isinstance(value, dict | list)):
        return json.dumps(value)
    keys = [f"{json.dumps(key)}: " for key in value] if isinstance(value, dict) else [""] * len(value)
    items, (left, right) = (value.values(), "{}") if isinstance(value, dict) else (value, "[]")
    lines = (f"{indent} {key}{_lines(item, depth - 1, indent + ' ')}" for key, item in zip(keys, items, strict=True))
    return left + "\n" + ",\n".join(lines) + f"\n{indent}{right}"


def freeze(revision):
    command = ["git", "rev-parse", "--short=7", "--verify", f"{revision}^{{commit}}"]
    commit = subprocess.check_output(command, cwd=ROOT, text=True).strip()
    if (FROZEN / commit).exists():
        sys.exit(f"{FROZEN / commit} exists, and a frozen release never changes.")
    cache = ROOT / ".pytest_cache/d/releases"
    cache.mkdir(parents=True, exist_ok=True)
    tree = export(commit, cache)
    with tempfile.TemporaryDirectory() as folder:
        scratch, out = Path(folder), Path(folder, "frozen")
        make_inputs(tree, out / "inputs", scratch)
        keep_stored(tree, out, scratch)
        keep_surface(tree, out, scratch)
        shutil.copytree(out, FROZEN / commit)
    print(f"Wrote {FROZEN / commit}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    freeze(sys.argv[1])
