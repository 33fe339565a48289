"""Equal-area penalties, which are taken after the amplitudes are solved for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from varpro_workbench.core import jacobian
from varpro_workbench.core.problem import Array, Penalty, take
from varpro_workbench.errors import refuse, within
from varpro_workbench.model.irf import finite
from varpro_workbench.model.parts import slope_table
from varpro_workbench.spec.dual import Dual

if TYPE_CHECKING:
    from varpro_workbench.fitting.binding import Binding


class _Sum(NamedTuple):
    """One dataset's part of an area."""

    dataset: str
    component: int
    columns: Array
    place: tuple[Array, Array]  # of their amplitudes


class EqualAreas:
    """A rule gives one penalty for each set of datasets that share their amplitudes."""

    def __init__(self, binding: Binding) -> None:
        self.binding = binding
        self.labels: list[str] = []
        self.terms: list[tuple[int, list[_Sum], list[_Sum]]] = []
        family = binding.layout.family
        for number, rule in enumerate(binding.analysis.amplitudes.equal_area):
            regions = [each.region for each in rule.regions] or [rule.region]
            to_regions = [each.region for each in rule.to_regions] or regions
            before = len(self.terms)
            for shared in dict.fromkeys(family.values()):
                datasets = [d for d in family if family[d] == shared and rule.dataset in (None, d)]
                source = list(self._sums(datasets, rule.component, regions))
                target = list(self._sums(datasets, rule.to, to_regions))
                if source and target:
                    self.terms.append((number, source, target))
                    self.labels.append(f"equal_area[{number}] in {', '.join(datasets)}")
            if len(self.terms) == before:
                message = f"No amplitudes of both '{rule.component}' and '{rule.to}' lie there."
                raise refuse(f"{message} Move the intervals.", "amplitudes", "equal_area", number)

    def _sums(
        self,
        datasets: list[str],
        component: str,
        regions: Sequence[Mapping[str, tuple[float, float]]],
    ) -> Iterator[_Sum]:
        """A position that several datasets have counts once."""
        layout, counted = self.binding.layout, np.zeros(0, np.int64)
        for dataset in datasets:
            if component in (components := layout.placed[dataset].components):
                sites = layout.sites(dataset, layout.site_axes(dataset))
                chosen = np.any([layout.within_region(dataset, each) for each in regions], axis=0)
                columns = np.flatnonzero(chosen & ~np.isin(sites, counted))
                columns = columns[np.unique(sites[columns], return_index=True)[1]]
                counted = np.concatenate([counted, sites[columns]])
                if len(columns):
                    block, number = self.binding.blocks[dataset], components.index(component)
                    columns = columns[block.target[columns, number] >= 0]
                    place = block.group[columns], block.target[columns, number]
                    yield _Sum(dataset, number, columns, place)

    def __call__(self, x: Array, amplitudes: Array) -> list[Penalty]:
        binding, penalties = self.binding, []
        scopes = {name: binding.scope(name, x, True) for name in binding.traces}
        factors = {name: binding.factors(name, scope) for name, scope in scopes.items()}
        for number, source, target in self.terms:
            rule = binding.analysis.amplitudes.equal_area[number]
            by_amplitude, by_parameter = np.zeros(amplitudes.shape), np.zeros(len(x))
            for side, sums in enumerate((source, target)):
                for dataset, component, columns, place in sums:
                    scope, tied, block = scopes[dataset], factors[dataset], binding.blocks[dataset]
                    with within("amplitudes", "equal_area", number):
                        factor = -finite(scope, rule.factor, "factor") if side else Dual(1)
                    gain = factor * rule.weight * (1.0 if tied is None else tied[component])
                    np.add.at(by_amplitude, place, take(gain.value.reshape(-1), columns))
                    if gain.slopes:
                        table = slope_table([gain], binding.moving[dataset])[:, :, 0]
                        slopes = take(table, columns) * amplitudes[place][:, None]
                        by_parameter += jacobian.gather(slopes, block.parameters[columns], len(x))
            value = float((by_amplitude * amplitudes).sum())
            penalties.append(Penalty(value, by_amplitude, by_parameter))
        return penalties
