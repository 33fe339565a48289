"""A value for the page: JSON text, and beside it one buffer with all its arrays."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def _narrowed(array: np.ndarray) -> np.ndarray:
    """Single precision, unless the numbers are too large, small or close together for it."""
    known = array[np.isfinite(array)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    size = max(-low, high)
    fits = size == 0 or (1e-30 < size < 1e30 and high - low > 1e-3 * size)
    return np.ascontiguousarray(array, "<f4" if fits else "<f8")


def packed(value: Any) -> tuple[str, bytes]:
    """Each array or `bytes` becomes {"$array": [type, offset, shape]}. Equal ones are sent once."""
    offsets: dict[bytes, int] = {}
    buffer = bytearray()

    def stored(kind: str, content: bytes, shape: tuple[int, ...]) -> dict[str, Any]:
        if content not in offsets:
            offsets[content] = len(buffer)
            buffer.extend(content + bytes(-len(content) % 8))
        return {"$array": [kind, offsets[content], shape]}

    def plain(value: Any) -> Any:
        if value is None or type(value) in (str, int, bool):
            return value
        if type(value) is float:
            return value if math.isfinite(value) else None
        if isinstance(value, np.ndarray):
            array = _narrowed(value)
            return stored(f"f{array.itemsize}", array.tobytes(), array.shape)
        if isinstance(value, bytes):
            return stored("u1", value, (len(value),))
        if isinstance(value, dict | Mapping):
            return {key: plain(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [plain(entry) for entry in value]
        return plain(value.item()) if isinstance(value, np.generic) else value

    return json.dumps(plain(value)), bytes(buffer)
