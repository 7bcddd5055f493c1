"""Reads an SCD, CID or ICD file of either edition."""

import gc
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from gateway.config.scl.model import Address, ControlBlock, Ied, Member, NodeKey, Scl
from gateway.config.scl.templates import MissingTypeError, Templates
from gateway.config.scl.tree import Element, read_tree
from gateway.runtime.errors import InputError
from gateway.runtime.text import quoted

MAX_PUBLISHED_LEAVES = 5_000_000
MAX_WARNINGS = 1000
MULTIPLIERS = {"": 1.0, "m": 1e-3, "k": 1e3, "M": 1e6}


def read_scl(path: Path) -> Scl:
    """Raises InputError if the file cannot be used. A faulty control block is named in a warning and costs no other."""
    # Searching millions of elements for cycles, again and again, would make the time grow faster than the file.
    collecting = gc.isenabled()
    gc.disable()
    try:
        warnings: list[str] = []
        return _Reader(read_tree(path, warnings), str(path), warnings).run()
    finally:
        if collecting:
            gc.enable()


def number(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


class _Reader:
    def __init__(self, root: Element, source: str, warnings: list[str]) -> None:
        self._root, self._source, self._warnings = root, source, warnings
        self._templates = Templates(root, source)
        self._nodes: dict[NodeKey, Element] = {}
        self._addresses: dict[tuple[str, str, str, str], list[Element]] = {}
        self._members: dict[Element, tuple[Member, ...]] = {}
        self._leaves = 0

    def run(self) -> Scl:
        root = self._root
        hosts: dict[str, dict[str, None]] = {}
        for point in (point for part in root.all("Communication") for point in part.below("ConnectedAP")):
            if host := _parameters(point).get("IP"):
                hosts.setdefault(point["iedName"], {})[host] = None
            for entry in point.all("GSE", "SMV"):
                key = (entry.tag, point["iedName"], entry["ldInst"], entry["cbName"])
                self._addresses.setdefault(key, []).append(entry)
        ieds: dict[str, Ied] = {}
        devices = []
        for ied in root.all("IED"):
            if (name := ied["name"]) in ieds:
                raise InputError(f"{self._source}:{ied.line}: a second IED is named {quoted(name)}")
            ieds[name] = Ied(name, ied["manufacturer"], ied["type"], tuple(hosts.get(name, ())))
            for device in ied.below("LDevice"):
                devices.append((name, device))
                for node in device.all("LN0", "LN"):
                    self._nodes[NodeKey(name, device["inst"], node["prefix"], node["lnClass"], node["inst"])] = node
        substations = list(root.below("Substation"))
        frequency_hz = self._frequency_hz(substations)
        goose, sv = [], []
        for name, device in devices:
            for control, block in self._blocks(name, device):
                if control.tag == "GSEControl":
                    goose.append(block)
                else:
                    sv.append(self._sampled(control, block, frequency_hz))
        used = {("GSE", b.ied, b.device, b.name) for b in goose} | {("SMV", b.ied, b.device, b.name) for b in sv}
        for key, entries in self._addresses.items():
            if key not in used:
                self._warn(entries[0], f"the address of {'/'.join(key[1:])} belongs to no control block")
        if not ieds:
            self._warnings.append("The file describes no IED.")
        edition = root["version"] + root["revision"] + root["release"] or "2003"
        lines = list(root.below("Line"))
        ied_list = list(ieds.values())
        return Scl(self._source, edition, frequency_hz, ied_list, goose, sv, substations, lines, self._warnings)

    def _warn(self, element: Element, text: str) -> None:
        if len(self._warnings) < MAX_WARNINGS:
            self._warnings.append(f"Line {element.line}: {text}.")
        elif len(self._warnings) == MAX_WARNINGS:
            self._warnings.append("Further warnings are left out.")

    def _frequency_hz(self, substations: list[Element]) -> float | None:
        """That of the voltage levels, or else the rating of the instrument transformers."""
        levels = (level["nomFreq"] for station in substations for level in station.all("VoltageLevel"))
        ratings = (_instance_value(node, "HzRtg.setMag.f") for node in self._nodes.values())
        stated = set(filter(None, map(number, levels))) or set(filter(None, map(number, ratings)))
        if len(stated) > 1:
            self._warnings.append("The file states several frequencies, so none was taken.")
        return stated.pop() if len(stated) == 1 else None

    def _blocks(self, ied: str, device: Element) -> Iterator[tuple[Element, ControlBlock]]:
        for node in device.all("LN0", "LN"):
            data_sets = {data_set["name"]: data_set for data_set in node.all("DataSet")}
            for control in node.all("GSEControl", "SampledValueControl"):
                name, is_goose = control["name"], control.tag == "GSEControl"
                label = f"{ied}/{device['inst']}/{name}"
                if control["type"] == "GSSE":
                    self._warn(control, f"{label} is GSSE, not GOOSE, and is left out")
                    continue
                if (data_set := data_sets.get(control["datSet"])) is None:
                    named = f" named {quoted(control['datSet'])}" if control["datSet"] else ""
                    self._warn(control, f"{label} has no data set{named}")
                members = self._data_set(ied, device["inst"], data_set) if data_set else None
                self._spend(sum(len(member.leaves) or 1 for member in members or ()), control)
                entries = self._addresses.get(("GSE" if is_goose else "SMV", ied, device["inst"], name), [])
                prefix = device["ldName"] or ied + device["inst"]
                identity = f"{prefix}/LLN0$GO${name}" if is_goose else control["smvID"]
                if not identity:
                    self._warn(control, f"{label} has no smvID")
                address = self._address(control, label, entries)
                conf_rev = self._whole(control, label, "confRev", control["confRev"], 10, 2**32 - 1)
                block = ControlBlock(ied, device["inst"], name, identity, control["datSet"], members, address, conf_rev)
                yield control, block

    def _spend(self, leaves: int, place: Element) -> None:
        self._leaves += leaves
        if self._leaves > MAX_PUBLISHED_LEAVES:
            cause = f"the control blocks publish more than the limit of {MAX_PUBLISHED_LEAVES} attributes"
            raise InputError(f"{self._source}:{place.line}: {cause}")

    def _sampled(self, control: Element, block: ControlBlock, frequency_hz: float | None) -> ControlBlock:
        rate = self._whole(control, block.label, "smpRate", control["smpRate"], 10, 10**6)
        block = replace(block, asdus=self._whole(control, block.label, "nofASDU", control["nofASDU"], 10, 255))
        if block.members and block.channels() is None:
            self._warn(control, f"the data set of {block.label} is not pairs of a 32-bit integer and its quality")
        if control["smpMod"] == "SmpPerSec":
            return replace(block, rate_hz=rate)
        if control["smpMod"] in ("", "SmpPerPeriod") and rate:
            return replace(block, samples_per_cycle=rate, rate_hz=round(rate * frequency_hz) if frequency_hz else None)
        return block

    def _whole(self, place: Element, label: str, name: str, text: str, base: int, most: int) -> int | None:
        if (
            re.fullmatch(r"(0[xX])?[0-9A-Fa-f]{1,12}" if base == 16 else r"[0-9]{1,12}", text)
            and int(text, base) <= most
        ):
            return int(text, base)
        if text:
            self._warn(place, f"the {name} of {label}, {quoted(text)}, is not valid and is left out")
        return None

    def _address(self, control: Element, label: str, entries: list[Element]) -> Address | None:
        found = []
        for entry in entries:
            given = _parameters(entry)
            digits = re.sub("[-:. ]", "", mac := given.get("MAC-ADDRESS", ""))
            valid = re.fullmatch("[0-9A-Fa-f]{12}", digits)
            if mac and not valid:
                self._warn(entry, f"the MAC-Address of {label}, {quoted(mac)}, is not valid and is left out")
            app_id = self._whole(entry, label, "APPID", given.get("APPID", ""), 16, 0xFFFF)
            vlan_id = self._whole(entry, label, "VLAN-ID", given.get("VLAN-ID", ""), 16, 0xFFF)
            found.append(Address(app_id, bytes.fromhex(digits).hex(":") if valid else None, vlan_id))
        found = [address for address in found if address != Address()]
        if not found:
            self._warn(control, f"{label} has no address")
        elif len(set(found)) > 1:
            self._warn(control, f"{label} has several addresses; the first was taken")
        return found[0] if found else None

    def _data_set(self, ied: str, device: str, data_set: Element) -> tuple[Member, ...]:
        if data_set not in self._members:
            self._members[data_set] = tuple(self._member(ied, device, entry) for entry in data_set.all("FCDA"))
        return self._members[data_set]

    def _member(self, ied: str, device: str, entry: Element) -> Member:
        key = NodeKey(ied, entry["ldInst"] or device, entry["prefix"], entry["lnClass"], entry["lnInst"])
        member = Member(key, entry["doName"], entry["daName"], entry["fc"], ())
        try:
            if (node := self._nodes.get(key)) is None:
                raise MissingTypeError("its logical node is not in the file")
            leaves = self._templates.leaves(node["lnType"], f"{member.data_object}.{member.attribute}", member.fc)
        except MissingTypeError as error:
            self._warn(entry, f"the member {member.reference} of {ied} keeps its position, but {error}")
            return member
        scale = self._scale(node, member) if key.ln_class in ("TCTR", "TVTR") and member.attribute != "q" else None
        return Member(key, member.data_object, member.attribute, member.fc, leaves, node["desc"], scale)

    def _scale(self, node: Element, member: Member) -> float | None:
        def setting(name: str) -> str:
            path = f"{member.data_object}.{name}"
            try:
                return _instance_value(node, path) or self._templates.leaves(node["lnType"], path, "")[0].value
            except (MissingTypeError, IndexError):
                return ""

        if number(setting("sVC.offset")):
            self._warn(node, f"{member.reference} of {member.node.ied} has an offset, which is not applied")
        factor, multiplier = number(setting("sVC.scaleFactor")), MULTIPLIERS.get(setting("units.multiplier"))
        return factor * multiplier if factor and multiplier else None


def _parameters(owner: Element) -> dict[str, str]:
    return {p["type"].upper(): p.text for address in owner.all("Address") for p in address.all("P")}


def _instance_value(node: Element, path: str) -> str:
    for name in path.split("."):
        if (found := next((c for c in node.all("DOI", "SDI", "DAI") if c["name"] == name), None)) is None:
            return ""
        node = found
    return next((value.text for value in node.all("Val")), "")
