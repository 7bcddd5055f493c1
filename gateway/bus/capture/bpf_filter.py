"""The classic BPF program with which the kernel picks SV and GOOSE frames from the chosen interfaces."""

import ctypes
import socket
import struct
from collections.abc import Sequence

from gateway.bus.capture.link import ETHERTYPE_HSR, HSR_TAG_BYTES, MAX_TAGS, VLAN_ETHERTYPES, VLAN_TAG_BYTES
from gateway.bus.frames import ETHERTYPE_GOOSE, ETHERTYPE_SV

_SO_ATTACH_FILTER = 26
_INTERFACE_INDEX = 0xFFFFF008  # SKF_AD_OFF + SKF_AD_IFINDEX
_LOAD_WORD, _LOAD_HALF_AT_X, _LOAD_CONSTANT, _SET_X, _ADD_X, _COPY_TO_X = 0x20, 0x48, 0x00, 0x01, 0x0C, 0x07
_JUMP, _JUMP_IF_EQUAL, _RETURN = 0x05, 0x15, 0x06

# An opcode, the instructions to skip if true and if false, and a constant.
_Instruction = tuple[int, int, int, int]
_ACCEPT: _Instruction = (_RETURN, 0, 0, 0xFFFF)
_REJECT: _Instruction = (_RETURN, 0, 0, 0)


def attach_filter(listener: socket.socket, interface_indexes: Sequence[int]) -> None:
    program = [(_LOAD_WORD, 0, 0, _INTERFACE_INDEX), *_one_of(interface_indexes), _REJECT, (_SET_X, 0, 0, 0)]
    # BPF has no loops, so the step over one tag is repeated. X holds the bytes of the tags passed.
    for _ in range(MAX_TAGS + 1):
        program += [
            (_LOAD_HALF_AT_X, 0, 0, 12),
            (_JUMP_IF_EQUAL, 1, 0, ETHERTYPE_SV),
            (_JUMP_IF_EQUAL, 0, 1, ETHERTYPE_GOOSE),
            _ACCEPT,
            (_JUMP_IF_EQUAL, 0, 2, ETHERTYPE_HSR),
            (_LOAD_CONSTANT, 0, 0, HSR_TAG_BYTES),
            (_JUMP, 0, 0, len(VLAN_ETHERTYPES) + 2),
            *_one_of(VLAN_ETHERTYPES),
            _REJECT,
            (_LOAD_CONSTANT, 0, 0, VLAN_TAG_BYTES),
            (_ADD_X, 0, 0, 0),
            (_COPY_TO_X, 0, 0, 0),
        ]
    program.append(_REJECT)
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *instruction) for instruction in program))
    listener.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(code)))


def _one_of(values: Sequence[int]) -> list[_Instruction]:
    """Tests that skip the instruction after them if the accumulator holds one of `values`."""
    return [(_JUMP_IF_EQUAL, len(values) - place, 0, value) for place, value in enumerate(values)]
