"""Several frames as one input: a byte of options, then each frame after its pause, repeats, address and length."""

import struct
from typing import NamedTuple

from gateway.bus.frames import UNKNOWN
from gateway.testset.devices.ethernet import element
from tests.fuzz.driver import mutate_bytes
from tests.support.bus.sv_frames import Frame

_HEAD = struct.Struct(">iBBH")
_DESTINATIONS = (0x01_0C_CD_04_00_00, 0x01_0C_CD_04_00_01, UNKNOWN, 2**48 - 1)
_VLANS = (UNKNOWN, 0, 5, 4095)
_PAUSES_US = (0, 10, 69, 208, 250, 500, 5001, 20_000, 100_001, 500_000, 10**6, 11 * 10**6, 2**31 - 1, -250, -(10**6))


class Entry(NamedTuple):
    pause_us: int
    repeats: int
    address: int
    payload: bytes

    def frame(self, payload, arrival_ns, ethertype):
        return Frame(payload, arrival_ns, _DESTINATIONS[self.address & 3], _VLANS[self.address >> 2 & 3], ethertype)


def pack(options, entries):
    return bytes([options]) + b"".join(_HEAD.pack(*entry[:3], len(entry.payload)) + entry.payload for entry in entries)


def unpack(data):
    entries, at = [], 1
    while at + _HEAD.size <= len(data):
        *head, size = _HEAD.unpack_from(data, at)
        at += _HEAD.size + size
        entries.append(Entry(*head, data[at - size : at]))
    return data[0] if data else 0, entries


def _mutate_ber(data, rng):
    """Change one element at any depth, and keep the lengths around it true."""
    parts, at = [], 0
    while at + 2 <= len(data):
        tag, size, at = data[at], data[at + 1], at + 2
        if size & 0x80:
            size, at = int.from_bytes(data[at : at + size - 0x80]), at + size - 0x80
        parts.append((tag, data[at : at + size]))
        at += size
    if not parts:
        return mutate_bytes(data)
    nested = [index for index, (tag, _) in enumerate(parts) if tag & 0x20]
    index = rng.choice(nested) if nested and rng.random() < 0.6 else rng.randrange(len(parts))
    tag, content = parts[index]
    if tag & 0x20 and rng.random() < 0.85:
        parts[index] = tag, _mutate_ber(content, rng)
    elif rng.random() < 0.6:
        parts[index] = tag, mutate_bytes(content, rng.choice([0, 0, 8]))
    else:
        parts[index : index + 1] = rng.choice(
            [
                [],
                [(tag, content)] * rng.choice([2, 32, 33]),
                [(tag, content), (rng.randrange(0x80, 0x92), rng.randbytes(rng.choice([0, 1, 2, 4, 8])))],
                [(rng.randrange(0x80, 0x92), content)],
                [(tag, rng.choice([b"\0", b"\xff"]) * rng.choice([len(content), 0, 8, 129, 256]))],
                [(0xA2, element(tag, content))],
            ]
        )
    return b"".join(element(*part) for part in parts)


def mutate(data, rng):
    options, entries = unpack(data)
    if not entries or rng.random() < 0.1:
        return mutate_bytes(data)
    index = rng.randrange(len(entries))
    entry = entries[index]
    match rng.randrange(12):
        case 0:
            options = rng.randrange(256)
        case 1:
            entries.insert(rng.randrange(len(entries) + 1), entry)
        case 2:
            del entries[index]
        case 3 | 4:
            entries[index] = entry._replace(pause_us=rng.choice(_PAUSES_US))
        case 5:
            entries[index] = entry._replace(repeats=rng.choice([0, 0, 2, 30, 255]), address=rng.randrange(256))
        case 6:
            entries[index] = entry._replace(payload=mutate_bytes(entry.payload)[:10_000])
        case _:
            entries[index] = entry._replace(payload=entry.payload[:8] + _mutate_ber(entry.payload[8:], rng)[:10_000])
    return pack(options, entries)
