"""One of pyglotaran's datasets as ours, with its model and its weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from varpro_workbench.core.problem import Array
from varpro_workbench.exchange.pyglotaran import schema
from varpro_workbench.exchange.pyglotaran.findings import Reported
from varpro_workbench.exchange.pyglotaran.irf import translate_irf
from varpro_workbench.exchange.pyglotaran.measurements import Measurement
from varpro_workbench.exchange.pyglotaran.model_file import ModelFile
from varpro_workbench.exchange.pyglotaran.terms import Family, Keys, Terms
from varpro_workbench.exchange.pyglotaran.weights import weight_keys
from varpro_workbench.model.model import Model


class Scaled(NamedTuple):
    """A megacomplex, with the factor that one dataset gives it."""

    label: str
    item: schema.Megacomplex
    scale: str


@dataclass
class Translation:
    file: ModelFile
    label: str
    item: schema.Dataset
    data: Measurement
    # Where each of its points on the other axis lies once it is linked: in pyglotaran, and here.
    aligned: Array = field(init=False)
    matched: Array = field(init=False)

    def __post_init__(self) -> None:
        self.place = ("dataset", self.label)
        # `outer` are the megacomplexes along the other axis, which make it a full model.
        self.own, self.outer = self._used("megacomplex"), self._used("global_megacomplex")
        if not self.own:
            raise Reported
        self.along = self._axis(self.own, "megacomplex")
        self.across = self.data.other(self.along)
        if self.outer and self._axis(self.outer, "global_megacomplex") != self.across:
            message = f"These must run along the other axis, '{self.across}'. Set 'dimension'."
            raise self.file.findings.stop((*self.place, "global_megacomplex"), message)

    def _used(self, key: str) -> list[Scaled]:
        file, labels, found = self.file, getattr(self.item, key), []
        scales = file.names(getattr(self.item, f"{key}_scale"), *self.place, f"{key}_scale")
        if scales:
            file.same_length(self.item, self.place, key, f"{key}_scale")
        for label, scale in zip(labels, scales or ["1"] * len(labels), strict=True):
            with file.findings.at():
                item = file.get(schema.Megacomplex, "megacomplex", label, (*self.place, key))
                found.append(Scaled(label, item, scale))
        return found

    def _axis(self, used: list[Scaled], key: str) -> str:
        dimensions = sorted({each.item.dimension for each in used})
        if len(dimensions) > 1:
            message = f"These run along {' and '.join(dimensions)}. Give them one 'dimension'."
            raise self.file.findings.stop((*self.place, key), message)
        if (axis := self.data.axis(dimensions[0])) is None:
            axes = " and ".join(map(str, self.data.array.dims))
            message = f"These run along '{dimensions[0]}', but the data have {axes}. Rename one."
            raise self.file.findings.stop((*self.place, key), message)
        return axis

    def keys(self, family: Family) -> Keys:
        keys = weight_keys(self.file, self.label, self.data, self.along)
        if self.item.scale is not None:
            keys["scale"] = self.file.name(self.item.scale, *self.place, "scale")
        along, own, outer = self.along, self.own, self.outer
        # A full model is symmetric in its two axes, and ours has its shapes on the second.
        if outer and all(isinstance(each.item, schema.Spectral) for each in own):
            along, own, outer = self.across, outer, own
        across, irf = self.data.other(along), None
        if self.item.irf is not None:
            user, positions = (*self.place, "irf"), self.data.positions(across)
            irf = translate_irf(self.file, self.item.irf, user, across, positions)
        terms = Terms(self.file, self.label, self.item, self.data, along, family, irf)
        built = list(self._full_model(terms, own, outer)) if outer else self._terms(terms, own)
        model: Keys = {"along": along, "irf": irf and irf.keys, "terms": built}
        if irf is not None:
            self._compare_backsweep(irf.keys)
        elif self._grows(own, along):
            model["runs_before_zero"] = True
        return {**self.data.keys, **keys, "model": model}

    def _compare_backsweep(self, irf: Keys) -> None:
        several_centres = any("shift" in extra for extra in irf["extra"])
        if several_centres and irf.get("backsweep_as_pyglotaran") is False:
            message = "The backsweep is timed from the first centre, and in pyglotaran from each."
            self.file.follows(("irf", str(self.item.irf), "backsweep"), message)

    def _grows(self, own: list[Scaled], along: str) -> bool:
        kinetic = schema.Decay, schema.Decays, schema.Oscillations
        if self.data.positions(along).min() >= 0 or not any(
            isinstance(e.item, kinetic) for e in own
        ):
            return False
        message = "With no irf, decays are zero before time 0. pyglotaran lets them grow there."
        return self.file.follows(self.place, message)

    def _terms(self, terms: Terms, used: list[Scaled]) -> list[Keys]:
        built = []
        for each in used:
            with self.file.findings.at():
                built += terms.of(*each)
        return built

    def _full_model(self, terms: Terms, own: list[Scaled], outer: list[Scaled]) -> Iterator[Keys]:
        """Each pair of a curve and a shape has a height of its own, so it is one component."""
        for label, shape in self._shapes(terms, outer).items():
            before = set(terms.family.components)
            yield from self._terms(replace(terms, tag=f"_{label}"), own)
            for key, component in terms.family.components.items():
                if key not in before:
                    terms.family.add("shapes", name=component.name, **shape)

    def _shapes(self, terms: Terms, outer: list[Scaled]) -> dict[str, Keys]:
        file, axis = self.file, self.data.other(terms.along)
        ends = [float(end(self.data.positions(axis))) for end in (min, max)]
        flat = {"type": "spline", "knots": ends, "heights": [1, 1]}
        shapes: dict[str, Keys] = {}
        for label, item, scale in outer:
            place = ("megacomplex", label)
            if isinstance(item, schema.Baseline):
                shapes[label] = flat
                continue
            if not isinstance(item, schema.Spectral):
                message = "One side of a full model must be spectral shapes or a baseline."
                raise file.findings.stop(place, message)
            for name, key in item.shape.items():
                shape = file.get(schema.Item, "shape", key, (*place, "shape", name))
                if shape.type == "zero":
                    continue
                band = isinstance(shape, schema.Gaussian) and terms.band(shape, key, scale, axis)
                if name not in shapes:
                    shapes[name] = {"type": "band", **band, "extra": []} if band else flat
                elif band and shapes[name] is not flat:
                    shapes[name]["extra"].append({k: band[k] for k in band if k != "domain"})
                else:
                    message = "In a full model, a shape 'one' needs a label of its own. Rename it."
                    file.findings.fault((*place, "shape", name), message)
        return shapes


def share_model(datasets: dict[str, Keys]) -> Model | None:
    """Take the model out of the datasets, if they all have the same."""
    first, *others = (keys["model"] for keys in datasets.values())
    if any(other != first for other in others):
        return None
    for keys in datasets.values():
        del keys["model"]
    return Model(**first)
