"""Writes a commented grid file from an SCL file. What the file lacks is a placeholder that `read_grid` refuses."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from gateway.config.binding import PLACEHOLDER
from gateway.config.reader import MAX_BYTES
from gateway.config.scl.meaning import binary_attribute, phases_of, signal_of, stated_zone
from gateway.config.scl.model import Address, ControlBlock, Member, NodeKey, Scl
from gateway.config.scl.plant import Bay, plant_of
from gateway.config.scl.two_breakers import LineEnd, TwoBreakerEnds, Use
from gateway.runtime.text import printable

_NUMBER, _NAME = PLACEHOLDER, '""'
_QUANTITIES = (("TCTR", "i", "amperes_per_count", "0.001"), ("TVTR", "v", "volts_per_count", "0.01"))
_FUNCTIONS = {"PDIF": "differential", "PTOC": "overcurrent", "PTRC": "trip", "RBRF": "breaker_failure"}


@dataclass
class Draft:
    text: str
    to_fill: list[tuple[int, str]]  # by line: the file is refused until these are given
    to_confirm: list[tuple[int, str]]  # by line: what rests on a convention, or is left switched off
    warnings: list[str]


@dataclass
class _Wiring:
    """What is published for one bay."""

    bay: Bay
    end: LineEnd | None = None  # if it has two breakers
    streams: list[tuple[ControlBlock, NodeKey]] = field(default_factory=list)  # each with a node of the kind to take
    blocks: list[tuple[ControlBlock, list[tuple[int, Member]]]] = field(default_factory=list)
    signals: dict[str, tuple[Member, str]] = field(default_factory=dict)  # each with its standard meaning


def draft_grid(scl: Scl) -> Draft:
    return _Writer(scl).run()


def _text(name: str) -> str:
    return json.dumps(printable(name), ensure_ascii=False)


class _Writer:
    def __init__(self, scl: Scl) -> None:
        self._scl, self._plant = scl, plant_of(scl)
        self._lines: list[str] = []
        self._draft = Draft("", [], [], list(scl.warnings))
        self._hosts = {ied.name: ied.hosts for ied in scl.ieds}
        self._bays_of_ied: dict[str, set[str]] = {}
        for node, bay in self._plant.bay_of.items():
            self._bays_of_ied.setdefault(node.ied, set()).add(bay)
        self._wirings = {name: _Wiring(bay) for name, bay in self._plant.bays.items() if name}
        self._ends = TwoBreakerEnds(self._plant)
        self._wirings |= {end.bay.name: _Wiring(end.bay, end) for end in self._ends.ends.values()}
        self._usual_kv: float | None = None
        self._positions: dict[NodeKey, tuple[str, str]] = {}  # the bay and signal of each XCBR
        self._off = False  # whether lines are being written as comments

    def run(self) -> Draft:
        scl, plant = self._scl, self._plant
        self._wire()
        self._put(0, f"# Drafted by bayward import-scl from {_text(Path(scl.source).name)}.")
        self._put(0, '# Give each value that is FILL_IN or "", and read each CONFIRM. All values are primary.')
        self._put(0, "version: 1")
        self._number(0, "frequency_hz", scl.frequency_hz, "50 or 60")
        voltages_kv = plant.voltages_kv()
        levels = sorted({bay.voltage_kv for bay in plant.bays.values() if bay.voltage_kv})
        choices = f"; the file has {', '.join(f'{kv:g}' for kv in levels)}" if levels else ""
        counts = Counter(kv for each in voltages_kv.values() for kv in each) or Counter(levels * (len(levels) == 1))
        self._usual_kv = max(counts, key=lambda kv: (counts[kv], kv), default=None)
        self._number(0, "voltage_kv", self._usual_kv, f"the lines' voltage{choices}")
        self._put(0, "lines:")
        for name, ends in (plant.lines or {"": plant.stations[:1]}).items():
            self._name(1, "- name", name, "the line's name")
            self._name(2, "from", "".join(ends[:1]), "the station from which distances are measured")
            self._name(2, "to", ends[1] if len(ends) == 2 else "", "the station at the far end")
            own_kv = voltages_kv.get(name, set())
            if self._usual_kv and len(levels) > 1 and own_kv != {self._usual_kv}:
                self._number(2, "voltage_kv", min(own_kv) if len(own_kv) == 1 else None, f"the line's voltage{choices}")
            self._number(2, "length_km", None, "the line's length")
            for key, sequence in (("z1", "positive"), ("z0", "zero")):
                self._put(2, f"{key}_ohm_per_km: {{r: {_NUMBER}, x: {_NUMBER}}}", fill=f"{sequence}-sequence impedance")
        by_station: dict[str, list[_Wiring]] = {name: [] for name in plant.stations}
        for wiring in self._wirings.values():
            gathered = any((line, wiring.bay.station) in self._ends.ends for line in wiring.bay.sections)
            if wiring.end or wiring.streams or wiring.blocks or not gathered:
                by_station.setdefault(wiring.bay.station, []).append(wiring)
        self._put(0, "stations:")
        for name, wirings in by_station.items():
            self._station(name, wirings)
        self._draft.text = "\n".join(self._lines) + "\n"
        if len(self._draft.text.encode()) > MAX_BYTES:
            self._draft.warnings.append(f"The draft is over a grid file's {MAX_BYTES >> 20} MiB: remove unused bays.")
        return self._draft

    def _wire(self) -> None:
        for block in self._scl.sv_blocks:
            nodes = [member.node for member in block.members or ()]
            firsts = {node.ln_class: node for node in reversed(nodes) if node.ln_class in ("TCTR", "TVTR")}
            for node in list(firsts.values()) or nodes[:1]:
                for wiring in self._served(node, self._wiring(nodes[0])):
                    wiring.streams.append((block, node))
        for block in self._scl.goose_blocks:
            shares: dict[str, list[tuple[int, Member]]] = {}
            for position, member in enumerate(block.members or ()):
                if binary_attribute(member) is not None:
                    for wiring in self._served(member.node, self._wiring(member.node)):
                        shares.setdefault(wiring.bay.name, []).append((position, member))
            if block.members and not shares:
                shares[self._wiring(block.members[0].node).bay.name] = []
            for name, members in shares.items():
                self._wirings[name].blocks.append((block, members))

    def _served(self, node: NodeKey, usual: _Wiring) -> list[_Wiring]:
        return [self._wirings[end.bay.name] for end in self._ends.of_node(node, usual.bay)] or [usual]

    def _wiring(self, node: NodeKey) -> _Wiring:
        """That of the node's bay, else of its IED's only bay, else of a bay named after the IED."""
        bays, stations = self._bays_of_ied.get(node.ied, ()), self._plant.stations
        name = self._plant.bay_of.get(node) or (next(iter(bays)) if len(bays) == 1 else "") or node.ied
        if name not in self._wirings:
            self._wirings[name] = _Wiring(Bay(name, stations[0] if len(stations) == 1 else ""))
        return self._wirings[name]

    def _put(self, depth: int, text: str, note: str = "", *, fill: str = "", confirm: str = "") -> None:
        if fill or confirm:
            note = f"FILL IN: {fill}" if fill else f"CONFIRM: {confirm}"
            if not self._off:
                key = text.lstrip("-# ").partition(":")[0]
                listed = self._draft.to_fill if fill else self._draft.to_confirm
                listed.append((len(self._lines) + 1, printable(f"{key}: {fill or confirm}".removeprefix(": "))))
        line = "  " * depth + "# " * self._off + text
        self._lines.append(f"{line}{'  ' * bool(text)}# {printable(note)}" if note else line)

    def _number(self, depth: int, key: str, value: float | None, wanted: str) -> None:
        self._put(depth, f"{key}: {_NUMBER if value is None else f'{value:.10g}'}", fill=wanted * (value is None))

    def _name(self, depth: int, key: str, name: str, wanted: str) -> None:
        self._put(depth, f"{key}: {_text(name)}", fill=wanted * (not name))

    def _station(self, station: str, wirings: list[_Wiring]) -> None:
        plant = self._plant
        self._name(1, "- name", station, "the station's name, as at the ends of its lines")
        self._put(2, "bays:")
        for wiring in wirings:
            self._bay(wiring)
        breakers = [breaker for breaker in plant.breakers if breaker.station == station]
        bordered = {name for breaker in breakers for side in breaker.sides for name in side}
        for key, owners in (("buses", plant.buses), ("transformers", plant.transformers)):
            names = [name for name, owner in owners.items() if owner == station]
            if listed := [name for name in names if name in bordered]:
                self._put(2, f"{key}: [{', '.join(map(_text, listed))}]")
            if others := [name for name in names if name not in bordered]:
                self._put(2, "", confirm=f"no breaker borders {', '.join(others)}, so {key} leaves it out")
        if breakers:
            self._put(2, "breakers:")
        for breaker in breakers:
            self._put(3, f"- name: {_text(breaker.name)}")
            sides = ", ".join(_text(side[0]) if len(side) == 1 else _NAME for side in breaker.sides)
            wanted = [" or ".join(side) or "a bus, line or transformer" for side in breaker.sides if len(side) != 1]
            self._put(4, f"between: [{sides}]", fill="; ".join(wanted))
            if sources := [self._positions[node] for node in breaker.nodes if node in self._positions]:
                self._put(4, f"bay: {_text(sources[0][0])}")
                if not sources[0][1].startswith("breaker_closed_"):  # poles and numbers are found without being named
                    self._put(4, f"signal: {_text(sources[0][1])}")
        self._protection(wirings)

    def _protection(self, wirings: list[_Wiring]) -> None:
        started = False
        for wiring in wirings:
            bay = wiring.bay
            section = bay.sections[0] if len(bay.sections) == 1 else ""
            for signal, (member, meaning) in wiring.signals.items():
                kind = _FUNCTIONS.get(member.node.ln_class)
                # A line bay's trip and breaker failure are implied by their signals.
                implied = kind in ("trip", "breaker_failure") and section not in self._plant.transformers
                if not kind or implied or meaning.endswith("_start"):
                    continue
                if not started:
                    self._put(2, "protection:")
                    started = True
                self._put(3, f"- name: {_text(f'{bay.name}/{signal}')}", member.reference)
                self._put(4, f"kind: {kind}")
                if section:
                    self._put(4, f"protects: {_text(section)}", confirm="taken from the bay that holds the function")
                else:
                    self._name(4, "protects", "", "the bus, line or transformer that it protects")
                self._put(4, f"bay: {_text(bay.name)}")
                self._put(4, f"signal: {_text(signal)}")

    def _bay(self, wiring: _Wiring) -> None:
        bay = wiring.bay
        lines = [name for name in bay.sections if name in self._plant.lines]
        lineless = bool(bay.sections) and not lines
        unnamed = "an ICD's stand-in; put the IED's name here and in its references" * (bay.name == "TEMPLATE")
        self._put(3, f"- name: {_text(bay.name)}", confirm=unnamed)
        if len(lines) == 1 or (wiring.streams and not lineless):
            self._name(4, "line", lines[0] if len(lines) == 1 else "", "the line whose current the bay measures")
        elif wiring.blocks and not lineless:
            self._put(
                4, f"# line: {_NAME}", confirm="name its line, or move its blocks to the line's bay, if it has one"
            )
        if lineless and self._usual_kv and bay.voltage_kv not in (None, self._usual_kv):
            self._number(4, "voltage_kv", bay.voltage_kv, "")
        if wiring.end:
            self._put(4, f"breakers: [{', '.join(map(_text, wiring.end.breakers))}]")
        if wiring.streams:
            self._streams(wiring, lineless=lineless)
        if wiring.blocks:
            self._goose(wiring)
        ieds = dict.fromkeys(block.ied for block, _ in (*wiring.streams, *wiring.blocks))
        if hosts := [(ied, host) for ied in ieds for host in self._hosts[ied][:1]]:
            self._put(4, "# mms:", "uncomment to fetch disturbance records from these devices")
            for ied, host in hosts:
                self._put(4, f"#   - {{host: {_text(host)}}}", ied)

    def _streams(self, wiring: _Wiring, *, lineless: bool) -> None:
        self._put(4, "sampled_values:")
        offered: dict[str, Use] = {}
        for block, node in wiring.streams:
            offered.setdefault(block.label, Use(block, set())).kinds.update({node.ln_class} & {"TCTR", "TVTR"})
        uses, lacking = self._ends.uses(wiring.end, wiring.streams) if wiring.end else (list(offered.values()), [])
        given: set[str] = set()
        for use in uses:
            whole = offered[use.block.label]
            repeats = not use.kinds or (use.kinds & given and not use.adds)
            unused = "the bay has these quantities" * bool(repeats) if whole.kinds else "it has no TCTR or TVTR"
            if unused := "only a line bay takes samples" if lineless else unused:
                self._put(5, "", confirm=f"{use.block.identity} is left out: {unused}")
            self._off = bool(unused)
            self._stream(whole if unused else use)
            self._off = False
            given |= set() if unused else use.kinds
        for breaker in lacking:  # one breaker's current alone is not the line's
            self._name(5, "- sv_id", "", f"the stream of the current through {breaker}")
            self._put(6, "adds: true")

    def _address(self, block: ControlBlock) -> None:
        address = block.address or Address()
        if block.address is None:
            self._put(6, "", confirm=f"{block.label} has no address, so any is accepted")
        if address.app_id is not None:
            self._put(6, f"app_id: 0x{address.app_id:04X}")
        if address.destination_mac:
            self._put(6, f"destination_mac: {_text(address.destination_mac)}")
        for key, value in (("vlan_id", address.vlan_id), ("conf_rev", block.conf_rev)):
            if value is not None:
                self._put(6, f"{key}: {value}")

    def _stream(self, use: Use) -> None:
        block, kinds = use.block, use.kinds
        self._put(5, f"- sv_id: {_text(block.identity)}", block.label, fill="the stream's svID" * (not block.identity))
        self._address(block)
        if block.rate_hz:
            self._put(6, f"rate_hz: {block.rate_hz}")
        elif block.samples_per_cycle:
            self._put(6, "", f"{block.samples_per_cycle} samples a cycle; the rate is detected")
        channels = block.channels() or []
        for position, member in enumerate(channels):
            self._put(6, "", f"channel {position}: {member.reference} {member.description}".rstrip())
        scales = []
        self._put(6, "channels:")
        for ln_class, letter, key, usual in _QUANTITIES:
            if ln_class not in kinds:
                continue
            positions, by_order = phases_of(channels, ln_class, self._plant.phase_of)
            for index, phase in enumerate("abc"):
                doubt = "the file names no phases, so 9-2LE's order was taken" * (by_order and not index)
                if positions:
                    self._put(7, f"{letter}{phase}: {positions[index]}", confirm=doubt)
                else:
                    self._number(7, letter + phase, None, "its channel; the file does not settle it")
            used = [channels[at] for at in positions] if positions else channels
            stated = {member.scale for member in used if member.node.ln_class == ln_class}
            scales.append((key, stated.pop() if len(stated) == 1 else None, usual))
        for key, scale, usual in scales:
            sign = -1 if use.reversed and key == "amperes_per_count" else 1
            if use.doubt and key == "amperes_per_count":
                self._put(6, "", confirm=f"{block.identity}: {use.doubt}")
            wanted = (
                f"the file gives no single scale; 9-2LE and IEC 61869-9 use {usual}{', here negative' * (sign < 0)}"
            )
            self._number(6, key, scale and sign * scale, wanted)
        if use.adds:
            self._put(6, "adds: true")

    def _goose(self, wiring: _Wiring) -> None:
        # A value that two blocks publish is taken from the first that has an address.
        first: dict[tuple[NodeKey, str, str | None], tuple[ControlBlock, int, Member, str]] = {}
        for block, members in sorted(wiring.blocks, key=lambda share: share[0].address is None):
            for position, member in members:
                if meaning := signal_of(member, self._plant.phase_of):
                    meaning = self._ends.meaning(wiring.end, member.node, meaning) if wiring.end else meaning
                    key = (member.node, member.data_object, binary_attribute(member))
                    first.setdefault(key, (block, position, member, meaning))
        # A trip conditioning node's Op is what goes into it, and stands in only where its Tr is not published.
        tripping = {(node, found[3]) for (node, data_object, _), found in first.items() if data_object == "Tr"}
        chosen = [f for (node, name, _), f in first.items() if name != "Op" or (node, f[3]) not in tripping]
        rivals = Counter(meaning for *_, meaning in chosen)
        meanings = {(block.label, position): meaning for block, position, _, meaning in chosen}
        self._put(4, "goose:")
        for block, members in wiring.blocks:
            self._put(5, f"- gocb_ref: {_text(block.identity)}", f"data set {block.data_set}")
            self._address(block)
            mapped = any((block.label, position) in meanings for position, _ in members)
            self._put(6, "signals:" if mapped else "signals: {}")
            for position, member in members:
                if (meaning := meanings.get((block.label, position))) is None:
                    self._put(7, "", f"{position}: {member.reference} {member.description}".rstrip())
                    continue
                name, doubt = meaning, ""
                if rivals[meaning] > 1:
                    name = f"{block.ied}/{member.reference}"
                    if member.node.ln_class not in ("PDIF", "PTOC"):
                        doubt = f"one of {rivals[meaning]} that could be {meaning}; give the right one that name"
                elif member.node.ln_class == "PDIS" and not stated_zone(member):
                    doubt = f"the zone is the instance number of {member.reference}"
                self._put(7, f"{name if name == meaning else _text(name)}: {position}", member.reference, confirm=doubt)
                wiring.signals[name] = (member, meaning)
                if member.node.ln_class == "XCBR":
                    self._positions[member.node] = (wiring.bay.name, name)
