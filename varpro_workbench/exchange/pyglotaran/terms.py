"""pyglotaran's megacomplexes as our terms, and our names for their components.

pyglotaran adds up curves of one label, and keeps equal labels apart between dataset groups.
Here a name is one curve and one amplitude, so a further curve gets a name and an `equal` rule.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from varpro_workbench.data.units import convert, same_unit
from varpro_workbench.errors import Place
from varpro_workbench.exchange.pyglotaran import kinetics, schema
from varpro_workbench.exchange.pyglotaran.irf import Irf
from varpro_workbench.exchange.pyglotaran.measurements import Measurement
from varpro_workbench.exchange.pyglotaran.model_file import ModelFile
from varpro_workbench.exchange.pyglotaran.parameters import product, ratio
from varpro_workbench.model.irf import SLOWEST_SWEPT
from varpro_workbench.model.terms.base import DOMAIN_UNITS
from varpro_workbench.model.terms.scheme import GROUND
from varpro_workbench.text import unused

Keys = dict[str, Any]

_PAIR = re.compile(r"\(\s*([^\s,()]+)\s*,\s*([^\s,()]+)\s*\)")
_CYCLES = "0.0299792458"  # in a picosecond, at a wavenumber of 1/cm
_THEIR_CYCLES = 0.03


class Component(NamedTuple):
    """pyglotaran's curve is `gain` times ours, and so our amplitude `gain` times theirs."""

    name: str
    gain: str


@dataclass
class Family:
    """Datasets that share their amplitudes."""

    label: str
    linked: bool
    nonnegative: bool
    datasets: list[str]
    taken: set[str]  # names in use, here and in the families that these must differ from
    components: dict[str, Component] = field(default_factory=dict)  # by pyglotaran's label
    holders: dict[str, set[str]] = field(default_factory=dict)  # the datasets that have a label
    names: set[str] = field(default_factory=set)
    signed: set[str] = field(default_factory=set)  # never held non-negative
    # For each further curve of a label, the name of the first and the factor that ties them.
    repeats: dict[str, tuple[str, str]] = field(default_factory=dict)
    oscillating: set[str] = field(default_factory=set)
    rules: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    _stems: dict[tuple[str, str, int], str] = field(default_factory=dict)
    _met: Counter[tuple[str, str, str]] = field(default_factory=Counter)

    def add(self, kind: str, **rule: Any) -> None:
        if rule.get("factor") == "1":
            del rule["factor"]
        self.rules.setdefault(kind, []).append(rule)

    def claim(
        self, dataset: str, stem: str, gain: str = "1", endings: Mapping[str, str] | None = None
    ) -> str:
        """The name for a term's curves. `endings` maps their labels to what follows that name."""
        endings = endings or {stem: ""}
        first = next(iter(endings))
        for label in endings:
            self.holders.setdefault(label, set()).add(dataset)
        self._met[dataset, first, gain] += 1
        key = first, gain, self._met[dataset, first, gain]
        if key not in self._stems:
            elsewhere = first not in self.components and stem + endings[first] in self.taken
            blocked = {name.removesuffix(end) for name in self.taken for end in endings.values()}
            wanted = f"{stem}_{self.label}" if elsewhere else stem
            self._stems[key] = name = unused(wanted, blocked | {GROUND}, joint="_")
            for label, ending in endings.items():
                self._register(label, Component(name + ending, gain))
        return self._stems[key]

    def _register(self, label: str, own: Component) -> None:
        self.taken.add(own.name)
        self.names.add(own.name)
        if (first := self.components.setdefault(label, own)) is not own:
            factor = ratio(own.gain, first.gain)
            self.add("equal", component=own.name, to=first.name, factor=factor)
            self.repeats[own.name] = first.name, factor


@dataclass
class Terms:
    """Translates the megacomplexes of one dataset. `tag` ends the name of each component."""

    file: ModelFile
    label: str
    dataset: schema.Dataset
    data: Measurement
    along: str
    family: Family
    irf: Irf | None
    tag: str = ""

    def of(self, label: str, item: schema.Megacomplex, scale: str) -> list[Keys]:
        place = ("megacomplex", label)
        if isinstance(item, schema.Decay):
            return [self._scheme(self._rates(item, place), self._inputs(), scale, place)]
        if isinstance(item, schema.Decays):
            return [self._decays(item, scale, place)]
        if isinstance(item, schema.Artifact):
            return [self._artifact(item, label, scale, place)]
        if isinstance(item, schema.Oscillations):
            return list(self._oscillations(item, scale, place))
        if isinstance(item, schema.Spectral):
            return list(self._spectra(item, scale, place))
        if isinstance(item, schema.Guide):
            return [self._constant("guide", item.target, scale)]
        return [self._constant("offset", f"{self.label}_baseline", scale)]

    def _claim(self, stem: str, gain: str = "1", endings: Mapping[str, str] | None = None) -> str:
        tagged = {label + self.tag: end for label, end in (endings or {stem: ""}).items()}
        return self.family.claim(self.label, stem + self.tag, gain, tagged)

    def _constant(self, kind: str, label: str, height: str) -> Keys:
        keys = {"type": kind} if height == "1" else {"type": "function", "expression": height}
        return keys | {"name": self._claim(label)}

    def _rates(self, item: schema.Decay, place: Place) -> dict[tuple[str, str], str]:
        """By (to, from). An entry of a later matrix replaces that of an earlier one."""
        rates = {}
        for label in item.k_matrix:
            matrix = self.file.get(schema.KMatrix, "k_matrix", label, (*place, "k_matrix")).matrix
            for key, rate in matrix.items():
                at = ("k_matrix", label, "matrix", key)
                if pair := _PAIR.fullmatch(key.strip()):
                    rates[pair[1], pair[2]] = self.file.name(rate, *at)
                else:
                    self.file.findings.fault(at, "Write the key as (to, from), as in (s2, s1).")
        if not rates:
            raise self.file.findings.stop((*place, "k_matrix"), "It has no rate. Add one.")
        return rates

    def _inputs(self) -> dict[str, str]:
        file, label, user = self.file, self.dataset.initial_concentration, ("dataset", self.label)
        if label is None:
            raise file.findings.stop(user, "A decay needs an 'initial_concentration'. Add one.")
        key = "initial_concentration"
        item, place = file.get(schema.InitialConcentration, key, label, (*user, key)), (key, label)
        names = file.names(item.parameters, *place, "parameters")
        self._check_compartments(item, place, "parameters")
        inputs = dict(zip(item.compartments, names, strict=True))
        for name in item.exclude_from_normalize:
            if name not in inputs:
                message = f"'{name}' is not among the compartments. Remove it."
                file.findings.fault((*place, "exclude_from_normalize"), message)
        if normalised := [name for name in inputs if name not in item.exclude_from_normalize]:
            total = " + ".join(inputs[name] for name in normalised)
            if file.parameters.value(total) == 0:
                file.findings.fault(place, "Its inputs add up to 0. Give one of them a value.")
            total = file.parameters.derive(f"{label}_total", total)
            inputs |= {name: ratio(inputs[name], total) for name in normalised}
        return inputs

    def _check_compartments(
        self, item: schema.InitialConcentration | schema.Decays, place: Place, key: str
    ) -> None:
        self.file.same_length(item, place, "compartments", key)
        if len(set(item.compartments)) < len(item.compartments):
            raise self.file.findings.stop((*place, "compartments"), "A name repeats. Rename it.")

    def _decays(self, item: schema.Decays, scale: str, place: Place) -> Keys:
        rates, names = self.file.names(item.rates, *place, "rates"), item.compartments
        self._check_compartments(item, place, "rates")
        if item.type == "decay-sequential":
            return self._scheme(*kinetics.chain(list(names), rates), scale, place)
        losses = {(name, name): rate for name, rate in zip(names, rates, strict=True)}
        return self._scheme(losses, dict.fromkeys(names, ratio("1", str(len(names)))), scale, place)

    def _scheme(
        self, rates: dict[tuple[str, str], str], inputs: dict[str, str], scale: str, place: Place
    ) -> Keys:
        involved = dict.fromkeys(name for pair in rates for name in pair)
        if missing := [name for name in involved if name not in inputs]:
            raise self.file.findings.stop(
                ("initial_concentration", str(self.dataset.initial_concentration)),
                f"The megacomplex '{place[1]}' also has {', '.join(missing)}. Add each here.",
            )
        inputs = {label: amount for label, amount in inputs.items() if label in involved}
        if mistaken := kinetics.mistaken_chain(rates, inputs, self.file.parameters.value):
            chain = " -> ".join([*inputs, GROUND])
            message = f"pyglotaran takes this for {chain}, with all the input in the first."
            if self.file.follows(place, f"{message} Here it is solved as it is written."):
                rates, inputs = mistaken
        names = {label: self._claim(label) for label in inputs}
        gain = product(scale, "1" if self.irf is None else self.irf.area)
        self._compare_decays(rates, list(names), place)
        pumped = (label for label in names if inputs[label] != "0")
        initial = {names[label]: _constant_or(product(gain, inputs[label])) for label in pumped}
        reactions = {
            f"{names[source]} -> {GROUND if to == source else names[to]}": rate
            for (to, source), rate in rates.items()
        }
        return {"type": "scheme", "initial": initial, "reactions": reactions}

    def _compare_decays(self, rates: kinetics.Rates, labels: list[str], place: Place) -> None:
        value = self.file.parameters.value
        eigenvalues, sound = kinetics.eigenvalues(rates, labels, value)
        if not sound:
            self.file.findings.differs(
                place,
                "The scheme has equal rates in a row, or a cycle that oscillates. pyglotaran's "
                "populations are then wrong, and no import has its sum of squares.",
            )
        irf = {} if self.irf is None else self.irf.keys
        period = irf.get("backsweep_period")
        # Our own backsweep would pile up what hardly decays.
        if period and (np.abs(eigenvalues.real) * value(period) <= SLOWEST_SWEPT).any():
            irf["backsweep_as_pyglotaran"] = True

    def _needed_irf(self, item: schema.Megacomplex) -> Irf:
        if self.irf is None:
            message = f"A {item.type} megacomplex needs an 'irf'. Add one."
            raise self.file.findings.stop(("dataset", self.label), message)
        return self.irf

    def _artifact(self, item: schema.Artifact, label: str, scale: str, place: Place) -> Keys:
        """pyglotaran's has unit height, and follows the first Gaussian of the response."""
        irf = self._needed_irf(item).keys
        sigma = irf["sigma"] if item.width is None else self.file.name(item.width, *place, "width")
        orders = range(item.order)
        endings = {f"coherent_artifact_{n + 1}_{label}": f"_{n}" if n else "" for n in orders}
        name = self._claim(label, product(scale, sigma, "sqrt(2 * pi)"), endings)
        own = {"sigma": sigma} if item.width or irf["extra"] else {}
        return {"type": "artifact", "name": name, "derivatives": item.order - 1, **own}

    def _oscillations(self, item: schema.Oscillations, scale: str, place: Place) -> Iterator[Keys]:
        file, free_induction = self.file, item.type == "pfid"
        frequencies = file.names(item.frequencies, *place, "frequencies")
        rates = file.names(item.rates, *place, "rates")
        for key in ("frequencies", "rates"):
            file.same_length(item, place, "labels", key)
        if free_induction:
            self._needed_irf(item)
        constant = self.irf is not None and not free_induction
        exact = file.follows(
            place,
            "The sum of squares will differ from pyglotaran's, which rounds the speed of light"
            + (" and adds a constant to each oscillation." if constant else ".")
            + " These amplitudes may take either sign." * self.family.nonnegative,
        )
        gain = product(scale, "1" if self.irf is None else "2")
        labels = [f"{label}_{part}" for part in ("cos", "sin") for label in item.labels]
        for n, (label, frequency, rate) in enumerate(
            zip(item.labels, frequencies, rates, strict=True)
        ):
            start = file.parameters.value(rate)
            if free_induction and start >= 0:
                message = f"The rate of '{label}' is {start:g}. A pfid needs one below 0."
                file.findings.fault((*place, "rates"), message)
            # A negative rate is pyglotaran's way to put an oscillation before time zero.
            backward = start < 0 and self.irf is not None
            keys = {"type": "oscillation", "rate": "-" * backward + rate, "backward": backward}
            # With no irf, it lists the curves in pairs, but all the cosines' labels first.
            pair = labels[2 * n : 2 * n + 2] if exact and not self.irf else labels[n :: len(rates)]
            own_gain = product("-1", gain) if exact and free_induction else gain
            name = self._claim(label, own_gain, dict(zip(pair, ("_cos", "_sin"), strict=True)))
            translate = self._their_wave if exact else self._our_wave
            yield translate(keys | {"name": name}, frequency, free_induction)

    def _our_wave(self, keys: Keys, frequency: str, free_induction: bool) -> Keys:
        self.family.oscillating |= {f"{keys['name']}_{part}" for part in ("cos", "sin")}
        self.family.signed |= self.family.oscillating
        # pyglotaran takes any time axis to be in ps, whatever unit it states.
        in_ps = same_unit(self.data.assume(self.along, "ps"), "ps")
        if free_induction:
            probe, frequency = self.data.other(self.along), self._on_axis(frequency)
            if in_ps and probe == "wavenumber":
                del keys["backward"]
                return keys | {"type": "pfid", "wavenumber": frequency, "probe": probe}
            frequency = f"({probe} - {frequency})"
        own = {"wavenumber": frequency} if in_ps else {"frequency": product(_CYCLES, frequency)}
        return keys | own

    def _their_wave(self, keys: Keys, wavenumber: str, free_induction: bool) -> Keys:
        """Its second curve is minus the sine, which is the sine of minus the frequency."""
        irf, family = self.irf, self.family
        if irf is not None and irf.shift:  # it moves oscillations one way and decays the other
            keys["delay"] = product("2", irf.shift)
        if free_induction:
            for name in (f"{keys['name']}_{part}" for part in ("cos", "sin")):
                if family.nonnegative and name not in family.signed:  # its curves are minus ours
                    family.signed.add(name)
                    family.add("bounds", component=name, max=0)
            detuning = f"{self.data.other(self.along)} - {self._on_axis(wavenumber)}"
            return keys | {"frequency": f"-{_THEIR_CYCLES} * ({detuning})"}
        if irf is not None:
            keys["offset"] = 0.5 if irf.scales == "1" else ratio("0.5", irf.scales)
        return keys | {"frequency": f"-{_THEIR_CYCLES} * {wavenumber}{self._folding(wavenumber)}"}

    def _folding(self, wavenumber: str) -> str:
        """pyglotaran takes an angular frequency modulo 1 / (0.06 x the finest step)."""
        finest = np.abs(np.diff(self.data.positions(self.along))).min(initial=np.inf)
        if not 0 < finest < np.inf:
            return ""
        highest = 1 / (2 * _THEIR_CYCLES * float(finest)) / (2 * math.pi)
        folds = _THEIR_CYCLES * self.file.parameters.value(wavenumber) // highest
        return f" + {folds * highest!r}" if folds > 0 else ""

    def _on_axis(self, position: str) -> str:
        scale = _text(self.dataset.spectral_axis_scale)
        return (ratio if self.dataset.spectral_axis_inverted else product)(scale, position)

    def _spectra(self, item: schema.Spectral, scale: str, place: Place) -> Iterator[Keys]:
        for label, shape in item.shape.items():
            kind = self.file.get(schema.Item, "shape", shape, (*place, "shape", label))
            if isinstance(kind, schema.Gaussian):
                band = self.band(kind, shape, scale, self.along)
                yield {"type": "band", "name": self._claim(label), **band}
            else:
                yield self._constant("offset", label, scale if kind.type == "one" else "0")

    def band(self, shape: schema.Gaussian, label: str, scale: str, axis: str) -> Keys:
        """pyglotaran scales or inverts the axis. Here the band's own numbers are scaled."""
        keys: Keys = {}
        factor = 1 / self.dataset.spectral_axis_scale
        if self.dataset.spectral_axis_inverted:
            keys["domain"] = "wavenumber" if axis == "wavelength" else "wavelength"
            unit = self.data.assume(axis, DOMAIN_UNITS.get(axis, "1/cm"))
            factor *= float(convert(np.ones(1), unit, DOMAIN_UNITS[keys["domain"]])[0])

        def name(key: str) -> str:
            given = getattr(shape, key)
            return "1" if given is None else self.file.name(given, "shape", label, key)

        keys["center"] = product(name("location"), _text(factor))
        keys["width"] = product(name("width"), _text(factor))
        keys["height"] = _constant_or(product(scale, name("amplitude")))
        if isinstance(shape, schema.SkewedGaussian):
            keys |= {"shape": "skewed_gaussian", "skew": name("skewness")}
        return keys


def _text(number: float) -> str:
    return f"{number:.15g}"


def _constant_or(expression: str) -> float | str:
    return 1.0 if expression == "1" else expression
