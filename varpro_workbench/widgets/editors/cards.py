"""The analysis as cards, each with the form of one description, in sections to add to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from varpro_workbench.analysis.analysis import Analysis, FitOptions
from varpro_workbench.analysis.dataset import Dataset, Weight
from varpro_workbench.analysis.editing import put
from varpro_workbench.analysis.editing.structure import END, RULES, at
from varpro_workbench.analysis.names import model_place
from varpro_workbench.data.prepare import STEPS
from varpro_workbench.discovery.first_model import with_response
from varpro_workbench.errors import AnalysisError, Fault, Place, within
from varpro_workbench.model.amplitudes import Amplitudes, Bound, Equal, EqualArea, Zero
from varpro_workbench.model.anisotropy import Anisotropy
from varpro_workbench.model.irf import GaussianIRF, MeasuredIRF
from varpro_workbench.model.model import Model
from varpro_workbench.model.terms.band import Band
from varpro_workbench.model.terms.base import TERMS
from varpro_workbench.model.terms.spline import Spline
from varpro_workbench.spec.base import Spec
from varpro_workbench.widgets.editors import forms
from varpro_workbench.widgets.editors.starters import Starter

Card = dict[str, Any]
# For each key of the analysis file that holds descriptions, the kinds that it may hold.
FAMILIES: dict[str, Mapping[str, type[Spec]]] = {
    "terms": TERMS,
    "prepare": STEPS,
    "irf": {"gaussian": GaussianIRF, "measured": MeasuredIRF},
    "shapes": {"band": Band, "spline": Spline},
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
    components = (c for name in analysis.datasets for c in analysis.model_of(name).components)
    return {
        "sections": [_section(analysis, title, homes) for title, homes in tabs[tab].items()],
        "names": {
            "axes": [str(dim) for dim in analysis.datasets[dataset].prepared().dims],
            "components": list(dict.fromkeys(components)),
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
