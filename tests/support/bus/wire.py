"""Small builders of link-layer frames, GOOSE messages and capture files, apart from the product's encoders."""

import struct

import numpy as np

from gateway.bus.frames import ETHERTYPE_GOOSE, ETHERTYPE_SV, UNKNOWN, FrameBlock

T0 = 1_780_000_000 * 10**9
MS = 10**6
DESTINATION = 0x010CCD010001
REFERENCE = "P1/LLN0$GO$gcb"


def vlan(number, ethertype=0x8100):
    return struct.pack(">HH", ethertype, 0x8000 | number)


HSR = struct.pack(">HHH", 0x892F, 0x1040, 7)


def ethernet(payload, ethertype=ETHERTYPE_SV, tags=b""):
    return DESTINATION.to_bytes(6) + b"\x02\0\0\0\0\1" + tags + ethertype.to_bytes(2) + payload


def rows(block):
    """Each frame as (payload, ethertype, destination, vlan, arrival_ns)."""
    columns = zip(*(column.tolist() for column in block[1:]), strict=True)
    return [(block.data[start : start + length].tobytes(), *rest) for start, length, *rest in columns]


def pcap(frames, order="<", magic=0xA1B2C3D4, link_type=1):
    """`frames` are (time_ns, bytes)."""
    parts = [struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link_type)]
    for time_ns, frame in frames:
        fraction = time_ns % 10**9 // (1 if magic == 0xA1B23C4D else 1000)
        parts.append(struct.pack(order + "4I", time_ns // 10**9, fraction, len(frame), len(frame)))
        parts.append(bytes(8 * (magic == 0xA1B2CD34)) + frame)
    return b"".join(parts)


def ng_block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    total = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + total + body + total


def ng_section(order="<"):
    return ng_block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def ng_interface(order="<", link_type=1, resolution=6, offset_s=0):
    options = struct.pack(order + "HH4sHHB3xHHq4x", 2, 3, b"lan", 9, 1, resolution, 14, 8, offset_s)
    return ng_block(1, struct.pack(order + "HHI", link_type, 0, 0) + options, order)


def ng_packet(ticks, frame, order="<", interface=0, original=None):
    header = struct.pack(order + "5I", interface, ticks >> 32, ticks & 0xFFFFFFFF, len(frame), original or len(frame))
    return ng_block(6, header + frame, order)


def ber(tag, content):
    return (
        bytes([tag]) + (bytes([len(content)]) if len(content) < 128 else b"\x82" + len(content).to_bytes(2)) + content
    )


def boolean(value):
    return ber(0x83, bytes([value]))


def bits(digits):
    unused = -len(digits) % 8
    return ber(0x84, bytes([unused]) + (int(digits, 2) << unused).to_bytes((len(digits) + 7) // 8))


def utc(time_ns, quality=0x0A, tag=0x91):
    return ber(tag, ((time_ns << 24) // 10**9).to_bytes(7) + bytes([quality]))


def goose(members, st=1, sq=0, t=T0, *, ttl_ms=1000, reference=REFERENCE, conf_rev=1, app_id=1, **odd):
    """A message from its APPID on. `odd` may hold `simulated`, `nds_com`, `time_quality` and `entries`."""

    def number(tag, value):
        return ber(tag, value.to_bytes(value.bit_length() // 8 + 1))

    fields = [
        ber(0x80, reference.encode()),
        number(0x81, ttl_ms),
        ber(0x82, b"P1/LLN0$ds"),
        utc(t, odd.get("time_quality", 0x0A), 0x84),
        number(0x85, st),
        number(0x86, sq),
        number(0x87, 0),
        number(0x88, conf_rev),
        number(0x89, odd.get("nds_com", 0)),
        number(0x8A, odd.get("entries", len(members))),
        ber(0xAB, b"".join(members)),
    ]
    pdu = ber(0x61, b"".join(fields))
    return struct.pack(">4H", app_id, len(pdu) + 8, 0x8000 * odd.get("simulated", 0), 0) + pdu


def goose_block(payload, arrival_ns=T0, destination=DESTINATION, vlan=UNKNOWN):
    columns = (0, len(payload), ETHERTYPE_GOOSE, destination, vlan, arrival_ns)
    types = (np.int64, np.int32, np.int32, np.int64, np.int32, np.int64)
    data = np.frombuffer(payload, np.uint8).copy()
    return FrameBlock(data, *(np.array([value], kind) for value, kind in zip(columns, types, strict=True)))
