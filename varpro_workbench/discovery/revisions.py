"""The likely revisions of any fitted analysis. None is fitted here."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from varpro_workbench.analysis.analysis import Analysis, dataset_named, usage_of
from varpro_workbench.analysis.names import Resolver, no_values
from varpro_workbench.discovery import editing
from varpro_workbench.discovery.editing import as_scheme, models_of, steps_of, with_models
from varpro_workbench.discovery.quick import chirp_term, detuning_for
from varpro_workbench.errors import WorkbenchError
from varpro_workbench.fitting.starts import dispersed_axis, onset_of
from varpro_workbench.model.amplitudes import components_named
from varpro_workbench.model.irf import GaussianIRF
from varpro_workbench.model.model import Model
from varpro_workbench.model.reactions import GROUND
from varpro_workbench.model.terms.artifact import Artifact
from varpro_workbench.model.terms.band import Band
from varpro_workbench.model.terms.decays import Sequential
from varpro_workbench.model.terms.offset import Offset
from varpro_workbench.model.terms.scheme import Scheme
from varpro_workbench.results.result import Result, solution_of
from varpro_workbench.spec.base import keys_of


@dataclass(frozen=True)
class Change:
    """Of the changes of one `kind`, only the one that fits best is listed."""

    kind: str
    words: str
    analysis: Analysis
    in_order: Sequence[str] = ()  # rates that may be sorted, fastest first, with no loss


Made = Iterator[Callable[[], Change]]


def changes(result: Result) -> Iterator[Change]:
    for family in (_one_more, _one_fewer, _chirp, _artifact, _offset, _parameters):
        for make in family(result):
            with suppress(WorkbenchError):  # it does not apply to this model
                yield make()


def _change(
    kind: str,
    analysis: Analysis,
    edit: Callable[[Model], Model],
    new: dict[str, Any] | None = None,
    words: str = "",
    in_order: Sequence[str] = (),
) -> Callable[[], Change]:
    return lambda: Change(kind, words or kind, with_models(analysis, edit, new), in_order)


def _adding(*terms: Any) -> Callable[[Model], Model]:
    return lambda model: model.replace(terms=[*model.terms, *terms])


def _one_more(result: Result) -> Made:
    analysis, kind = result.analysis, "One component more"
    name, models = editing.new_component(analysis), models_of(analysis)
    terms = [term for model in models for term in model.terms]
    if bands := [term for term in terms if isinstance(term, Band)]:
        keys = {key: editing.new_parameter(key, analysis.parameters) for key in ("center", "width")}
        band = {"type": "band", "name": name, **keys}
        band |= {"shape": "lorentzian"} if bands[0].shape == "lorentzian" else {}
        yield _change(kind, analysis, _adding(band), dict.fromkeys(keys.values(), "auto"))
    if not any(as_scheme(term) or isinstance(term, Scheme) for term in terms):
        return
    rate = editing.new_parameter("k", analysis.parameters)
    chain = _plain_chain(analysis)
    if chain is None:
        alone = {"type": "parallel", "names": [name], "rates": [rate]}
        yield _change(kind, analysis, _adding(alone), {rate: "auto"})
        return
    steps = steps_of(chain)
    last, end, old = steps[-1]
    if end == GROUND:
        steps[-1:] = [(last, name, old), (name, GROUND, rate)]
    else:
        steps.append((end, name, rate))
    rates = [str(each) for _, _, each in steps]
    longer = chain.replace(reactions={f"{a} -> {b}": k for a, b, k in steps})

    def edit(model: Model) -> Model:
        own = Sequential(rates=tuple(rates), names=longer.components) if end == GROUND else longer
        kept = [
            own if isinstance(t, Sequential) else longer if as_scheme(t) else t for t in model.terms
        ]
        return model.replace(terms=kept)

    for unknown in ([rate], rates):
        yield _change(kind, analysis, edit, dict.fromkeys(unknown, "auto"), in_order=rates)


def _plain_chain(analysis: Analysis) -> Scheme | None:
    """The model's only kinetics, if they are a chain of free rates that no rule tells apart."""
    if any(dataset.model or dataset.use for dataset in analysis.datasets.values()):
        return None
    schemes = [*filter(None, map(as_scheme, models_of(analysis)[0].terms))]
    if len(schemes) != 1 or any(components_named(analysis.amplitudes)):
        return None
    steps, names = steps_of(schemes[0]), schemes[0].components
    links = list(zip(names, [*names[1:], GROUND], strict=True))
    rates = [analysis.parameters.get(str(rate)) for _, _, rate in steps]
    free = all(rate is not None and list(keys_of(rate)) == ["value"] for rate in rates)
    chained = [step[:2] for step in steps] in (links, links[:-1]) and len(schemes[0].initial) == 1
    distinct = len({rate for _, _, rate in steps}) == len(steps) > 0
    return schemes[0] if free and chained and distinct else None


def _without(name: str, model: Model) -> Model:
    terms = (editing.without_component(term, name) for term in model.terms)
    return model.replace(terms=[term for term in terms if term is not None])


def _one_fewer(result: Result) -> Made:
    terms = (term for model in models_of(result.analysis) for term in model.terms)
    own = [t for t in terms if as_scheme(t) or isinstance(t, Band)]
    names = list(dict.fromkeys(name for term in own for name in term.components))
    for name in names if len(names) > 1 else ():
        kind, edit = "One component fewer", partial(_without, name)
        yield _change(kind, result.analysis, edit, words=f"{kind} (without {name})")


def _chirp(result: Result) -> Made:
    analysis, name = result.analysis, dataset_named(result.analysis)
    binding, irf = solution_of(result).binding, analysis.model_of(name).irf
    traces = binding.traces[name]
    if not isinstance(irf, GaussianIRF) or (axis := dispersed_axis(traces)) is None:
        return
    scope = binding.scope(name, solution_of(result).x, False)
    positions = traces.coordinate(axis)[:, 0]
    zero = np.broadcast_to(scope.value(irf.center).value.ravel(), positions.shape)
    leaves = Resolver(analysis.parameters, {}, no_values).reached(str(irf.center))[0]
    free = [leaf for leaf in leaves if leaf in binding.moving[name]]
    if any(analysis.parameters[leaf].per == axis for leaf in free):
        return
    new: dict[str, Any] = {}
    detuning = "detuning"
    if axis not in Resolver(analysis.parameters, {}, no_values).reached(detuning)[0]:
        if detuning in analysis.parameters:
            detuning = editing.new_parameter(detuning, analysis.parameters, 2)
        new[detuning] = {"expression": detuning_for(axis, positions, False)}
    order = max(len(free) - 1, 0) if np.ptp(zero) else 0

    def up_to(highest: int, starts: Sequence[float], words: str) -> Callable[[], Change]:
        more, center = dict(new), str(irf.center)
        for power, start in zip(range(order + 1, highest + 1), starts, strict=True):
            factor = editing.new_parameter("chirp", [*analysis.parameters, *more], power)
            more[factor], center = start, f"{center} + {factor} * {chirp_term(power, detuning)}"

        def edit(model: Model) -> Model:
            same = isinstance(model.irf, GaussianIRF) and model.irf.center == irf.center
            return (
                model.replace(irf=model.irf.replace(center=center)) if model.irf and same else model
            )

        return _change(words, analysis, edit, more)

    if order:
        yield up_to(order + 1, [0.0], f"A chirp of order {order + 1}")
        top = max(free, key=list(analysis.parameters).index)
        words = f"Less chirp ({top} = 0)"
        off = {top: {"value": 0, "fixed": True, "min": None, "max": None}}
        yield lambda: Change(words, words, analysis.with_parameters(off))
    else:  # a fit from no chirp at all would not find a large one
        scaled = (positions - positions.mean()) / float(f"{np.ptp(positions) / 2:.1g}")
        for highest, words in [(1, "A linear chirp"), (3, "A cubic chirp")]:
            if len(np.unique(positions)) > highest:
                starts = polynomial.polyfit(scaled, onset_of(traces).times, highest)[1:]
                yield up_to(highest, starts.tolist(), words)


def _artifact(result: Result) -> Made:
    analysis = result.analysis
    models = models_of(analysis)

    def derived(step: int, model: Model) -> Model:
        terms = [
            t.replace(derivatives=t.derivatives + step) if isinstance(t, Artifact) else t
            for t in model.terms
        ]
        return model.replace(terms=terms)

    if any(isinstance(term, Artifact) for model in models for term in model.terms):
        yield _change("One more derivative of the artifact", analysis, partial(derived, 1))
        yield _change("One derivative fewer of the artifact", analysis, partial(derived, -1))
        yield _change("No artifact", analysis, partial(_dropping, Artifact))
    elif all(model.irf is not None for model in models):
        yield _change("An artifact", analysis, _adding(Artifact(derivatives=0)))
        if not solution_of(result).noise.counts:
            yield _change(
                "An artifact with a derivative", analysis, _adding(Artifact(derivatives=1))
            )


def _dropping(kind: type, model: Model) -> Model:
    return model.replace(terms=[term for term in model.terms if not isinstance(term, kind)])


def _offset(result: Result) -> Made:
    analysis = result.analysis
    if any(isinstance(term, Offset) for model in models_of(analysis) for term in model.terms):
        yield _change("No offset", analysis, partial(_dropping, Offset))
    else:
        yield _change("An offset", analysis, _adding(Offset()))


def _parameters(result: Result) -> Made:
    analysis, leaves = result.analysis, usage_of(result.analysis).leaves

    def setting(words: str, name: str, keys: dict[str, Any]) -> Callable[[], Change]:
        return lambda: Change(words, words, analysis.with_parameters({name: keys}))

    for name, parameter in analysis.parameters.items():
        users = sum(name in own for own in leaves.values())
        if parameter.per is None and parameter.fixed and users:
            yield setting(f"Free {name}", name, {"fixed": False})
        elif parameter.per is None and users > 1:
            yield setting(f"One {name} for each dataset", name, {"per": "dataset"})
        elif parameter.per == "dataset" and users > 1 and np.all(result.parameters[name].stderr):
            middle = float(result.parameters[name].value.median())
            keys: dict[str, Any] = {"per": None, "copies": {}, "value": middle}
            yield setting(f"One {name} for all datasets", name, keys)
    for label, dataset in analysis.datasets.items():
        for name, other in dataset.use.items():
            if str(other) in leaves[label] and name in analysis.parameters:
                yield partial(_linked, analysis, label, name)


def _linked(analysis: Analysis, label: str, name: str) -> Change:
    dataset = analysis.datasets[label]
    words = f"{name} in place of {dataset.use[name]} in '{label}'"
    plain = dataset.replace(use={key: value for key, value in dataset.use.items() if key != name})
    linked = analysis.replace(datasets={**analysis.datasets, label: plain})
    return Change(words, words, editing.pruned(linked, analysis))
