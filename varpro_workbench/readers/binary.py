"""Numbers out of a binary file, never more than it holds."""

from __future__ import annotations

import math

import numpy as np

from varpro_workbench.readers.file import File


class Cursor:
    def __init__(self, file: File, position: int = 0) -> None:
        self.file, self.position = file, position

    def array(self, dtype: str, *shape: int) -> np.ndarray:
        """The next values, in this machine's byte order."""
        self.file.check_size(*shape)
        kind, count, start = np.dtype(dtype), math.prod(shape), self.position
        self.position += count * kind.itemsize
        if self.position > len(self.file.content):
            raise self.file.error(
                f"It ends at byte {len(self.file.content)}, but its header asks for data up to "
                f"byte {self.position}. Save or copy the file again."
            )
        values = np.frombuffer(self.file.content, kind, count, start)
        return values.astype(kind.newbyteorder("=")).reshape(shape)
