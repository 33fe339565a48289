"""One reason for doubt."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from varpro_workbench.analysis.editing.remedies import Remedy


class Severity(IntEnum):
    """The worst comes first, since mending it often mends those after it."""

    NO_FIT = 0  # the values are not those of a minimum
    WRONG_MODEL = 1
    SPARE_STATE = 2
    DOUBTFUL_VALUE = 3
    WRONG_ERRORS = 4
    REMARK = 5


class Finding(NamedTuple):
    severity: Severity
    text: str
    remedy: Remedy | None = None
