"""The free parameters and their copies, laid out as the one vector that the search moves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from varpro_workbench.analysis.names import Usage
from varpro_workbench.core.problem import Array
from varpro_workbench.data.axes import inside
from varpro_workbench.errors import refuse, suggest, within
from varpro_workbench.model.parameter import Parameter, settings_of
from varpro_workbench.spec.fields import Role


@dataclass(frozen=True)
class Entry:
    """A plain parameter. Each array has one entry a copy, or a single one."""

    name: str
    role: Role
    per: str | None
    labels: Array  # the datasets or the positions that the copies belong to
    keys: Sequence[str | None]  # the key in `copies` that each has, if any
    values: Array  # NaN for `auto`
    lower: Array
    upper: Array
    positive: Array  # moves on a logarithmic scale
    index: Array  # the place in the vector, or -1 if fixed

    def at(self, x: Array) -> Array:
        return np.where(self.index >= 0, x[self.index], self.values) if len(x) else self.values

    def of_copy(self, x: Array, copy: int | Array) -> Any:
        if not isinstance(copy, int):
            return self.at(x)[copy]
        return self.values[copy] if (place := self.index[copy]) < 0 else x[place]

    def copy_keys(self) -> list[str]:
        """A key under `copies` for each copy alone."""
        if self.per == "dataset":
            return list(self.labels)
        return _numbered_repeats(
            [repr(position).removesuffix(".0") for position in self.labels.tolist()]
        )


class Vector:
    def __init__(
        self, parameters: Mapping[str, Parameter], usage: Usage, positions: Callable[[str], Array]
    ) -> None:
        """`positions` gives the positions at which a parameter that is `per` an axis is used."""
        self.entries: dict[str, Entry] = {}
        self.names: list[str] = []  # one for each place in the vector
        users: dict[str, list[str]] = {}
        for dataset, names in usage.leaves.items():
            for name in names:
                users.setdefault(name, []).append(dataset)
        for name, parameter in parameters.items():
            if name not in users:
                continue
            labels = np.array(users[name] if parameter.per else [""], object)
            if parameter.per not in (None, "dataset"):
                labels = positions(name)
            with within("parameters", name):
                self._add(name, parameter, usage.role(name), labels, list(usage.leaves))
        self.lower, self.upper = self.gather("lower"), self.gather("upper")
        self.positive = self.gather("positive").astype(bool)
        # Those that are fixed at a value that has an error.
        self.uncertain = [
            name for name in self.entries if parameters[name].fixed and parameters[name].stderr
        ]
        self.correlation = _correlation(parameters, self.uncertain)

    def gather(self, key: str) -> Array:
        parts = [getattr(entry, key)[entry.index >= 0] for entry in self.entries.values()]
        return np.concatenate([np.zeros(0), *parts])

    def _add(
        self, name: str, parameter: Parameter, role: Role, labels: Array, datasets: list[str]
    ) -> None:
        keys = keys_of_copies(parameter, labels, datasets)
        rows = {key: _row(parameter, key, role) for key in set(keys)}
        values, lower, upper, *flags = np.array([rows[key] for key in keys]).T
        free, positive = flags[0] > 0, flags[1] > 0
        index = np.where(free, free.cumsum() + (len(self.names) - 1), -1)
        self.entries[name] = Entry(
            name, role, parameter.per, labels, keys, values, lower, upper, positive, index
        )
        self.names += compress(copy_names(name, labels) if parameter.per else [name], free)


def _correlation(parameters: Mapping[str, Parameter], names: list[str]) -> Array:
    matrix = np.eye(len(names))
    for row, name in enumerate(names):
        for other, value in parameters[name].correlation.items():
            with within("parameters", name, "correlation", other):
                if other == name or other not in parameters or parameters[other].stderr is None:
                    raise refuse("It must name another parameter that has a `stderr`.")
                if other in names:
                    column = names.index(other)
                    if matrix[row, column] not in (0, value):
                        raise refuse(f"'{other}' states another. Give it once.")
                    matrix[row, column] = matrix[column, row] = value
    # Correlations that are rounded to three digits may be that far from possible ones.
    if names and np.linalg.eigvalsh(matrix)[0] < -1e-3 * len(names):
        message = f"The correlations of {', '.join(names)} contradict each other. Check them."
        raise refuse(message, "parameters")
    return matrix


def copy_names(name: str, labels: Array) -> list[str]:
    texts = [label if isinstance(label, str) else f"{label:.8g}" for label in labels.tolist()]
    return [f"{name}[{text}]" for text in _numbered_repeats(texts)]


def _numbered_repeats(texts: list[str]) -> list[str]:
    """Those that repeat are numbered: `500#1`, `500#2`."""
    if len(total := Counter(texts)) == len(texts):
        return texts
    met, numbered = Counter[str](), []
    for text in texts:
        met[text] += 1
        numbered.append(text if total[text] == 1 else f"{text}#{met[text]}")
    return numbered


def keys_of_copies(parameter: Parameter, labels: Array, datasets: list[str]) -> list[str | None]:
    """The key in `copies` that each copy has, if any."""
    keys: list[str | None] = [None] * len(labels)
    for key in parameter.copies:
        with within("copies", key):
            for copy in _copies_named(key, parameter.per, labels, datasets):
                keys[copy] = key
    return keys


def _copies_named(key: str, per: str | None, labels: Array, datasets: list[str]) -> Sequence[int]:
    """Where an axis repeats a position, `500#2` is the second copy there."""
    if per == "dataset":
        if key not in datasets:
            raise refuse(f"There is no dataset '{key}'. {suggest(key, datasets)}")
        return [copy for copy, label in enumerate(labels) if label == key]
    text, _, repeat = key.partition("#")
    try:
        position, number = float(text), int(repeat or 0)
    except ValueError:
        raise refuse(f"Name a copy by its {per}, such as {labels[0]:.8g}.") from None
    found = np.flatnonzero(labels == position)
    if not len(found):
        found = np.flatnonzero(inside(labels, (position, position)))
    if len(found) < max(number, 1):
        nearest = labels[np.abs(labels - position).argmin()]
        raise refuse(f"The data have no {per} {key}. The nearest is {nearest:.8g}.")
    return [int(copy) for copy in (found[number - 1 : number] if number > 0 else found)]


def _row(
    parameter: Parameter, key: str | None, role: Role
) -> tuple[float, float, float, bool, bool]:
    settings = settings_of(parameter, key)
    if settings.value is None:
        raise refuse(
            "Some copies have no start. Add a 'value' for all that have none of their own."
        )
    value = np.nan if isinstance(settings.value, str) else settings.value
    implied = role.positive and settings.min is None
    lower = settings.min if settings.min is not None else 0.0 if implied else -np.inf
    upper = np.inf if settings.max is None else settings.max
    free = not settings.fixed and lower < upper
    if not settings.fixed and value < lower:
        raise refuse(
            f"A {role.value} stays positive, but this starts at {value:g}. Change the value, or "
            "give it a 'min' below 0."
        )
    if not settings.fixed and upper < lower:
        raise refuse(f"A {role.value} stays positive. Raise 'max', or give it a 'min' below 0.")
    # A line may well have none of one of its two widths, which a logarithm would never reach.
    logarithmic = role.positive and role is not Role.LINEWIDTH and (implied or lower > 0)
    return value, lower, upper, free, logarithmic and value != 0
