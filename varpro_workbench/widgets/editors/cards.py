"""The analysis as cards, each with the form of one description, in sections to add to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from varpro_workbench.analysis.analysis import Analysis, FitOptions
from varpro_workbench.analysis.dataset import Dataset, Weight
from varpro_workbench.analysis.editing import put
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.analysis.editing.structure import END, RULES, at, components_of
from varpro_workbench.analysis.names import model_place
from varpro_workbench.data.fid import CARRIER, MHZ
from varpro_workbench.data.prepare import STEPS
from varpro_workbench.discovery.first_model import with_response
from varpro_workbench.discovery.response import PERIODS
from varpro_workbench.errors import AnalysisError, Fault, Place, within
from varpro_workbench.model.amplitudes import SHAPES, Amplitudes, Bound, Equal, EqualArea, Zero
from varpro_workbench.model.irf import RESPONSES, MeasuredIRF
from varpro_workbench.model.model import Anisotropy, Model
from varpro_workbench.model.terms.base import TERMS
from varpro_workbench.spec.base import Spec
from varpro_workbench.text import significant, unused
from varpro_workbench.widgets.editors import forms

Card = dict[str, Any]
# For each key of the analysis file that holds descriptions, the kinds that it may hold.
FAMILIES: dict[str, Mapping[str, type[Spec]]] = {
    "terms": TERMS,
    "prepare": STEPS,
    "irf": RESPONSES,
    "shapes": SHAPES,
    "anisotropy": {"anisotropy": Anisotropy},
    "weights": {"weight": Weight},
    "zero": {"zero": Zero},
    "equal": {"equal": Equal},
    "bounds": {"bounds": Bound},
    "equal_area": {"equal_area": EqualArea},
    "datasets": {"dataset": Dataset},
    "model": {"model": Model},
    "amplitudes": {"amplitudes": Amplitudes},
    "fit": {"fit": FitOptions},
}
# These cards are always there, and leave out what has cards of its own.
_SETTINGS = {
    "datasets": ("file", "read", "axes", "units", "prepare", "weights", "model"),
    "model": ("irf", "terms", "anisotropy"),
    "amplitudes": RULES,
    "fit": (),
}
_ONLY_ONE = ("irf", "anisotropy")
_TITLES = {
    "pfid": "Free induction decay",
    "gaussian": "Gaussian response",
    "measured": "Measured response",
    "dataset": "Scale, errors and polarization",
    "model": "Axis and units",
    "amplitudes": "All amplitudes",
    "fit": "Fit options",
}


def _title(family: str, kind: str) -> str:
    title = _TITLES.get(kind, kind.replace("_", " ").capitalize())
    return f"{title} shape" if family == "shapes" else title


def _form(family: str, kind: str) -> forms.Form:
    return forms.form_of(FAMILIES[family][kind], _SETTINGS.get(family, ()))


def _card(family: str, kind: str, place: Place, value: Any) -> Card:
    form = _form(family, kind)
    return {
        "family": family,
        "kind": kind,
        "place": place,
        "title": _title(family, kind),
        "about": "" if family in _SETTINGS else forms.about(FAMILIES[family][kind]),
        "form": form,
        "value": forms.shown(form, value),
        "removable": family not in _SETTINGS,
        "movable": family == "prepare" and isinstance(place[-1], int) and place[-1] > 0,
        "open": family in ("amplitudes", "fit"),
    }


def _section(analysis: Analysis, title: str, homes: Mapping[str, Place]) -> dict[str, Any]:
    """`homes` has the place of each family in the section."""
    cards, offers = [], []
    for family, home in homes.items():
        kinds, held = FAMILIES[family], at(analysis, home)
        placed: dict[Place, Any] = {home: held}
        if isinstance(held, tuple):
            placed = {(*home, number): each for number, each in enumerate(held)}
        for place, each in placed.items():
            kind = next((key for key, cls in kinds.items() if cls is type(each)), None)
            cards += [_card(family, kind, place, each)] if kind else []
        place = home if family in _ONLY_ONE else (*home, END)
        for kind in () if family in _SETTINGS else kinds:
            offers.append(
                {"family": family, "kind": kind, "place": place, "title": _title(family, kind)}
            )
    verb = "Replace" if cards and cards[0]["family"] in _ONLY_ONE else "Add"
    return {"title": title, "cards": cards, "offers": offers, "verb": verb}


def sections(analysis: Analysis, dataset: str, tab: str) -> dict[str, Any]:
    """Those of the tab "data", "terms" or "rules", and the names that their fields offer."""
    own, model = ("datasets", dataset), model_place(analysis, dataset)
    tabs: dict[str, dict[str, dict[str, Place]]] = {
        "data": {
            "Preparation": {"prepare": (*own, "prepare")},
            "Weights": {"weights": (*own, "weights")},
            "": {"datasets": own},
        },
        "terms": {
            "Instrument response": {"irf": (*model, "irf")},
            "Terms": {"terms": (*model, "terms")},
            "Anisotropy": {"anisotropy": (*model, "anisotropy")},
            "": {"model": model},
        },
        "rules": {
            "Amplitude rules": {family: ("amplitudes", family) for family in RULES},
            "": {"amplitudes": ("amplitudes",), "fit": ("fit",)},
        },
    }
    return {
        "sections": [_section(analysis, title, homes) for title, homes in tabs[tab].items()],
        "names": {
            "axes": [str(dim) for dim in analysis.datasets[dataset].prepared().dims],
            "components": components_of(analysis),
            "datasets": list(analysis.datasets),
            "parameters": list(analysis.parameters),
        },
    }


def draft(analysis: Analysis, dataset: str, family: str, kind: str, place: Place) -> Card:
    """The card of something that has yet to be added."""
    starter = Starter(analysis, dataset)
    return _card(family, kind, place, starter.keys(family, kind)) | {"starts": starter.starts}


def filled_in(
    analysis: Analysis,
    dataset: str,
    family: str,
    kind: str,
    place: Place,
    typed: Mapping[str, Any],
    starts: Mapping[str, Any] | None = None,
) -> Analysis:
    """The analysis with what a card says."""
    cls, old = FAMILIES[family][kind], at(analysis, place)
    with within(*place):
        keys = forms.parsed(_form(family, kind), typed, old if type(old) is cls else None)
        described = cls(**keys or {})
    if isinstance(described, MeasuredIRF) and described.file != getattr(old, "file", None):
        return with_response(analysis, dataset, described)
    new = {name: start for name, start in (starts or {}).items() if name not in analysis.parameters}
    return put(analysis, place, described, new)


def seen_from(error: AnalysisError, analysis: Analysis, place: Place) -> AnalysisError:
    """The faults with places that start at a card, so that each can be shown beside its field."""
    homes = [place]
    if place[-1] == END:
        homes.append((*place[:-1], len(at(analysis, place[:-1]))))

    def moved(fault: Fault) -> Fault:
        if fault.place[: len(place)] in homes:
            return Fault(fault.place[len(place) :], fault.message)
        return Fault((), fault.message if place[: len(fault.place)] == fault.place else str(fault))

    return AnalysisError(*map(moved, error.faults))


# What the form of a new term, step or rule is first filled with.

Keys = dict[str, Any]


class Starter:
    """Gives the keys of something new. The starts of the parameters in them gather in `starts`."""

    def __init__(self, analysis: Analysis, dataset: str) -> None:
        self.analysis, self.dataset, self.starts = analysis, dataset, dict[str, Any]()
        self.model, self.array = analysis.model_of(dataset), analysis.datasets[dataset].prepared()
        self.along = self.model.along
        self.across = next((str(d) for d in self.array.dims if d != self.along), self.along)

    def keys(self, family: str, kind: str) -> Keys:
        if family in ("terms", "shapes"):
            return self._term(kind) if family == "terms" else self._shape(kind)
        if family == "irf":
            return self._response(kind)
        if family == "anisotropy":
            decay = {"amplitudes": [self._new("r0", 0.4)], "times": [self._new("rotation", "auto")]}
            return {"components": {self.model.components[0]: decay}}
        return self._step(kind) if family == "prepare" else self._rule(family)

    def _new(self, stem: str, start: float | str, numbered: bool = False) -> str:
        name = unused(stem, [*self.analysis.parameters, *self.starts], numbered)
        self.starts[name] = start
        return name

    def _at(self, axis: str, *shares: float) -> list[float]:
        """Round positions, so far through an axis' points."""
        return [significant(each, 4) for each in np.quantile(self.array[axis], shares)]

    def _width(self, axis: str) -> float:
        low, high = self._at(axis, 0.4, 0.6)
        return significant(high - low, 2) or 1.0

    def _response(self, kind: str) -> Keys:
        periods = {key: getattr(self.model.irf, key, None) for key in PERIODS}
        if kind == "measured":
            return periods
        return {"center": self._new("t0", "auto"), "fwhm": self._new("fwhm", "auto")} | periods

    def _term(self, kind: str) -> Keys:
        name, width = unused(kind, self.model.components), self._width(self.along)
        letter = SchemeEditor.of(self.analysis, self.dataset).new_name()

        def new(key: str, start: float | str = "auto") -> Keys:
            return {key: self._new(f"{name}_{key}", start)}

        match kind:
            case "parallel" | "sequential":
                return {"names": [letter], "rates": [self._new("k", "auto", True)]}
            case "scheme":
                loss = {f"{letter} -> ground": self._new("k", "auto", True)}
                return {"initial": {letter: 1}, "reactions": loss}
            case "band":
                return {"name": name} | new("center") | new("width", width)
            case "peak":
                return {"name": name} | new("center") | new("fwhm", width)
            case "stretched":
                return {"name": name} | new("lifetime") | new("beta", 0.7)
            case "oscillation":
                return {"name": name} | new("lifetime") | new("frequency", 1 / width)
            case "pfid":
                probe = {"probe": self.across}
                return {"name": name} | new("lifetime") | new("wavenumber", 2000) | probe
            case "resonance":
                broad = significant(10 / float(np.ptp(self.array[self.along].values) or 1), 2)
                return {"name": name} | new("frequency", 0.0) | new("linewidth", broad)
            case "function":
                return {"name": name, "expression": self.along}
            case "spline":
                return {"name": name} | self._spline(name, self.along)
        keys = {"name": name}
        for key, field in TERMS[kind].model_fields.items():
            if key != "name" and field.is_required():
                keys |= new(key, 1.0)
        return keys

    def _spline(self, name: str, axis: str) -> Keys:
        heights = [1, *(self._new(f"{name}_height", 1.0, True) for _ in range(3))]
        return {"knots": self._at(axis, 0, 1 / 3, 2 / 3, 1), "heights": heights}

    def _shape(self, kind: str) -> Keys:
        shaped = [shape.name for shape in self.analysis.amplitudes.shapes]
        name = next((c for c in self.model.components if c not in shaped), "")
        if kind == "spline":
            return {"name": name} | self._spline("shape", self.across)
        center = self._new("center", self._at(self.across, 0.5)[0], True)
        width = self._new("width", self._width(self.across), True)
        return {"name": name, "center": center, "width": width}

    def _step(self, kind: str) -> Keys:
        settings: Keys = {
            "calibrate": {self.across: self.across},
            "convert": {self.along: ""},
            "multiply": 1000,
            "select": {self.across: self._at(self.across, 0.1, 0.9)},
            "exclude": {self.across: self._at(self.across, 0.48, 0.52)},
            "subtract_baseline": {self.along: self._at(self.along, 0, 0.05)},
            "subtract_background": {"time": self._at(self.along, 0.5, 1), "lifetime": 4},
            "mask_spikes": {self.along: 6},
            "join": {self.along: [{}]},
            "pixels": {"min_photons": 30},
            "pool": {"photons": 2000},
            "remove_singular": {"components": [1]},
            "spectrometer": {
                "mhz": self.array.attrs.get(MHZ),
                "carrier": self.array.attrs.get(CARRIER, 0),
            },
            "remove_water": {"ppm": [4.4, 5]}
            if MHZ in self.array.attrs
            else {"frequency": [-30, 30]},
            **{key: {self.across: 2} for key in ("every", "average", "bin")},
        }
        return {kind: settings.get(kind)}

    def _rule(self, family: str) -> Keys:
        first, last = self.model.components[0], self.model.components[-1]
        region = {"region": {self.across: self._at(self.across, 0, 0.25)}}
        rules: dict[str, Keys] = {
            "weights": {"factor": 0.1, **region},
            "zero": {"component": last, **region},
            "bounds": {"component": last, "min": 0},
        }
        return rules.get(family, {"component": last, "to": first})
