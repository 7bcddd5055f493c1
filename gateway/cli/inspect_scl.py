"""What `bayward inspect` prints for an SCL file."""

from dataclasses import asdict
from pathlib import Path

from gateway.cli.terminal import print_json, print_table
from gateway.config.scl.model import Address, ControlBlock, Scl
from gateway.config.scl.reader import read_scl
from gateway.runtime.text import printable

_COLUMNS = ("APPID", "Destination", "VLAN", "confRev", "Data set", "Members")


def inspect_scl(path: Path, *, as_json: bool) -> None:
    scl = read_scl(path)
    if not as_json:
        _print_tables(scl)
        return
    sv_fields = ("rate_hz", "samples_per_cycle")
    print_json(
        {
            "kind": "scl",
            "edition": scl.edition,
            "frequency_hz": scl.frequency_hz,
            "ieds": list(map(asdict, scl.ieds)),
            "goose_blocks": [{"gocb_ref": block.identity} | _fields(block) for block in scl.goose_blocks],
            "sv_blocks": [
                {"sv_id": block.identity}
                | _fields(block)
                | {name: getattr(block, name) for name in sv_fields}
                | {"asdus_per_frame": block.asdus, "channels": _channels(block)}
                for block in scl.sv_blocks
            ],
            "warnings": scl.warnings,
        }
    )


def _fields(block: ControlBlock) -> dict[str, object]:
    named = {name: getattr(block, name) for name in ("ied", "device", "name", "conf_rev", "data_set")}
    return named | asdict(block.address or Address()) | {"members": [m.reference for m in block.members or ()]}


def _channels(block: ControlBlock) -> int | None:
    return len(block.channels() or ()) or None


def _row(block: ControlBlock) -> tuple[object, ...]:
    address = block.address or Address()
    app_id = None if address.app_id is None else f"0x{address.app_id:04X}"
    members = len(block.members or ())
    return block.identity, app_id, address.destination_mac, address.vlan_id, block.conf_rev, block.data_set, members


def _rate(block: ControlBlock) -> str | None:
    if block.rate_hz:
        return f"{block.rate_hz} Hz"
    return f"{block.samples_per_cycle} a cycle" if block.samples_per_cycle else None


def _print_tables(scl: Scl) -> None:
    print(printable(f"SCL {scl.edition}"), end="\n\n")
    ieds = [(ied.name, ied.manufacturer, ied.type, ", ".join(ied.hosts)) for ied in scl.ieds]
    print_table("IEDs", ("Name", "Maker", "Type", "Address"), ieds)
    if scl.sv_blocks:
        rows = [(*_row(block), _channels(block), _rate(block), block.asdus, block.label) for block in scl.sv_blocks]
        print_table("Sampled Values", ("svID", *_COLUMNS, "Channels", "Rate", "ASDUs", "Control block"), rows)
    if scl.goose_blocks:
        print_table("GOOSE", ("Control block", *_COLUMNS), map(_row, scl.goose_blocks))
    for warning in scl.warnings:
        print(f"Warning: {printable(warning)}")
