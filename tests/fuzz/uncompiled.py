"""Lets the Sampled Values kernels run as Python: records get attributes, and 64-bit words wrap as they do compiled."""

import numpy as np

from gateway.bus.sv import block, parsing, receiver

_WRAPPING = ("word", "seen_sum", "kept_sum")  # bit masks and checksums; an overflow anywhere else is a finding


def _signed(value):
    return (int(value) + 2**63) % 2**64 - 2**63


class _Words(np.ndarray):
    def __setitem__(self, index, value):
        super().__setitem__(index, _signed(value) if isinstance(value, int) else value)


class _Record:
    def __init__(self, element):
        self.__dict__["_element"] = element

    def __getitem__(self, name):
        return self._element[name]

    def __getattr__(self, name):
        value = self._element[name]
        if not value.ndim:
            return int(value)
        value = self.__dict__[name] = value.view(_Words) if name in _WRAPPING else value
        return value

    def __setattr__(self, name, value):
        self._element[name] = value

    __setitem__ = __setattr__


class _Table:
    def __init__(self, dtype, length):
        self._array, self._records = np.zeros(length, dtype), {}

    def __len__(self):
        return len(self._array)

    def __getitem__(self, key):
        if isinstance(key, str):
            return self._array[key]
        if key not in self._records:
            self._records[key] = _Record(self._array[key])
        return self._records[key]

    def __setitem__(self, key, value):
        self._array[key] = value


def install():
    unsigned = parsing.read_64
    parsing.read_64 = block.read_64 = lambda data, at: _signed(unsigned(data, at))
    receiver.new_table = _Table
