"""The three packings of MS-Numpress. Each raises a ValueError on bytes that are not one."""

from __future__ import annotations

import numpy as np


def linear(data: bytes) -> np.ndarray:
    """A scale, two first values, and then each value's miss of the line through the last two."""
    first = np.frombuffer(data[8:16], "<u4").astype(np.int64)
    misses = _integers(data[16:]).astype(np.int32)
    steps = np.cumsum(np.r_[np.diff(first), misses])
    return np.asarray(np.cumsum(np.r_[first[:1], steps]) / _scale(data))


def pic(data: bytes) -> np.ndarray:
    """Counts, rounded to whole numbers."""
    return _integers(data).astype(float)


def slof(data: bytes) -> np.ndarray:
    """A scale, and then the logarithm of 1 more than each value, in 16 bits."""
    with np.errstate(over="ignore"):
        return np.asarray(np.expm1(np.frombuffer(data[8:], "<u2") / _scale(data)))


def _scale(data: bytes) -> float:
    scale = float(np.frombuffer(data, ">f8", 1)[0])
    if len(data) > 8 and not 1e-100 < scale < np.inf:
        raise ValueError("a numpress array has no scale")
    return scale


def _integers(data: bytes) -> np.ndarray:
    """Each is a digit that counts its leading 0s, or past 8 its leading fs, and then the other
    hexadecimal digits from the lowest up."""
    digits, at, found = data.hex(), 0, []
    while at < len(digits) and digits[at : at + 2] != "0":  # a last 0 only fills its byte
        head = int(digits[at], 16)
        leading = "0" * head if head <= 8 else "f" * (head - 8)
        start, at = at + 1, at + 9 - len(leading)
        if at > len(digits):
            raise ValueError("a numpress array ends inside a number")
        found.append(int(leading + digits[start:at][::-1], 16))
    return np.array(found, np.uint32)
