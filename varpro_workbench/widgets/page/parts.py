"""The parts of the page that are not plots, each as plain values for its script to show."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from varpro_workbench.analysis.analysis import dataset_named
from varpro_workbench.analysis.editing.dispersion import MOST_ORDER, dispersed_axis, dispersion_of
from varpro_workbench.analysis.editing.schemes import SchemeEditor
from varpro_workbench.data.axes import unit_of
from varpro_workbench.model.terms.decays import as_scheme
from varpro_workbench.results import summary
from varpro_workbench.results.result import Result, remedies_of
from varpro_workbench.text import listed, with_unit
from varpro_workbench.widgets.editors import cards, parameters
from varpro_workbench.widgets.editors.differences import differences
from varpro_workbench.widgets.editors.scheme_picture import picture
from varpro_workbench.widgets.field import Part
from varpro_workbench.widgets.files import downloads
from varpro_workbench.widgets.files.opening import examples_of
from varpro_workbench.widgets.glance import is_large, is_pending
from varpro_workbench.widgets.page import misfits, scans, uncertainty
from varpro_workbench.widgets.page.searches import FREELY, by_title, offered, weighting_of
from varpro_workbench.widgets.page.views import normalise_flag, overlay_flag, views_of
from varpro_workbench.widgets.session import Screen, Session


def frame(session: Session) -> Part:
    """The toolbar's menus and the tabs. It is the one part that needs no data."""
    views = views_of(session)
    part: Part = {
        "open": session.state is not None,
        "examples": [(name, example.about) for name, example in examples_of(session).items()],
        "searches": offered(session),
        "autosave": session.autosave and session.autosave.part(),
        "all_views": list(views),
        "opened": session.opened,
    }
    if session.state is None:
        return part | {"question": session.question}
    screen = Screen.of(session)
    data, raw = screen.data, screen.analysis.datasets[screen.dataset]
    terms = screen.analysis.model_of(screen.dataset).terms
    cuts = [
        {"axis": axis, "value": f"{scale.points[index]:.6g}", "unit": scale.unit}
        for axis, index in data.cuts.items()
        for scale in [data.scales[axis]]
    ]
    assumed = "" if raw.data is None else raw.data.attrs.get("assumed", "")
    unitless = [
        s.name for s in data.scales.values() if not s.unit and s.name in ("time", "wavelength")
    ]
    if unitless and raw.file:
        assumed += f" The file gives no unit for {' or '.join(unitless)}."
    return part | {
        **{key: text(screen) for each in session.fields for key, text in each.notices.items()},
        "downloads": [(name, each.title) for name, each in downloads.menu_of(screen).items()],
        "has_scheme": any(map(as_scheme, terms)),
        "views": [(key, v.title, v.cards) for key, v in views.items() if v.applies(screen)],
        "datasets": list(screen.analysis.datasets),
        "dataset": screen.dataset,
        "cuts": cuts,
        "flags": list(filter(None, [normalise_flag(screen), overlay_flag(screen)])),
        "assumed": f"{assumed} {session.remarks.get(screen.dataset, '')}".replace("`", "").strip(),
        "file": raw.file,
    }


def _misfit_name(result: Result) -> str:
    return summary.noise_of(result).objective


def _status(screen: Screen) -> Part:
    session, state = screen.session, screen.state
    result = state.result if state.fitted else state.shown
    warnings = result.warnings if state.fitted and not state.glance else []
    tone, text = "edited", state.note or "Not fitted yet: only the amplitudes follow your values."
    bic = "…" if state.glance and not state.fitted else f"{result.bic:.1f}"
    if (job := session.job) is not None:
        tone = "busy"
        text = "Stopping" if job.stopped else ", ".join(filter(None, [job.title, job.note]))
    elif state.fitted and state.glance:
        text = f"{summary.headline(result)} The errors and the verdict follow…"
    elif state.fitted:
        tone = "bad" if not result.converged else "doubtful" if warnings else "good"
        text = summary.headline(result)
    return {
        "tone": tone,
        "text": text,
        "failure": session.failure,
        "notices": session.notices,
        "figures": [(_misfit_name(result), f"{result.rss:.7g}"), ("BIC", bic)],
        "warnings": warnings,
        "remedies": _remedies(result) if warnings and not job else [],
        "undo": session.can_undo,
        "redo": session.can_redo,
    }


def _verdict(screen: Screen) -> Part:
    if not screen.state.fitted or screen.state.glance:
        said = "The verdict follows…" if screen.state.fitted else "Press Fit for a verdict."
        return {"headline": said, "facts": [], "warnings": []}
    result = screen.state.result
    return {
        "headline": summary.headline(result),
        "facts": summary.facts(result),
        "warnings": result.warnings,
        "remedies": _remedies(result),
    }


def _remedies(result: Result) -> list[str | None]:
    """The label of each warning's button, if it has one."""
    remedies = remedies_of(result, seek=not is_large(result.analysis))
    return [each.label.replace("`", "") if each else None for each in remedies]


def _parameters(screen: Screen) -> Part:
    analysis, along = screen.analysis, screen.data.along.name
    axes = [axis for axis in screen.data.scales if axis != along]
    return {
        "rows": parameters.rows(analysis, screen.state.shown, parameters.homes_of(analysis)),
        "fitted": screen.state.fitted,
        "errors": not screen.state.glance,
        "dataset": screen.dataset,
        "per": ["dataset"] * (len(analysis.datasets) > 1) + axes,
    }


def _data(screen: Screen) -> Part:
    dataset = screen.analysis.datasets[screen.dataset]
    array = dataset.prepared()
    axes = [
        {
            "name": dim,
            "extent": f"{len(points)} points, {points.min():.5g} to {points.max():.5g}",
            "unit": unit_of(array, dim),
        }
        for dim, points in ((dim, array[dim].to_numpy()) for dim in array.dims)
    ]
    origin = Path(dataset.file).name if dataset.file else "Held in memory"
    return cards.sections(screen.analysis, screen.dataset, "data") | {
        "dataset": screen.dataset,
        "origin": ", ".join(filter(None, [origin, str(array.attrs.get("format", ""))])),
        "file": dataset.file,
        "assumed": str(array.attrs.get("assumed", "")),
        "axes": axes,
        "scans": scans.table(screen),
        "removable": len(screen.analysis.datasets) > 1,
    }


def _terms(screen: Screen) -> Part:
    analysis, dataset = screen.analysis, screen.dataset
    part = cards.sections(analysis, dataset, "terms")
    if dispersed_axis(analysis, dataset):
        found = dispersion_of(analysis, dataset)
        part["dispersion"] = {"order": found and len(found.coefficients), "most": MOST_ORDER}
    return part


def _summed_up(result: Result) -> Part:
    dataset = dataset_named(result.analysis)
    components = ", ".join(result.analysis.model_of(dataset).components)
    texts = (each.text for each in SchemeEditor.every(result.analysis, dataset))
    return {
        "model": "; ".join(filter(None, texts)) or components,
        "rss": f"{result.rss:.6g}",
        "bic": f"{result.bic:.1f}",
        "converged": result.converged,
        "warnings": None if is_pending(result) else result.warnings,
    }


def _same_points(first: Result, second: Result) -> bool:
    """Only then do their sums of squares and BIC compare."""

    def points(result: Result) -> object:
        keys = ("data", "prepare", "weights", "errors")
        datasets = result.analysis.datasets.values()
        own = [type(d)(**{key: getattr(d, key) for key in keys}) for d in datasets]
        return own, result.points, result.analysis.options.noise

    return points(first) == points(second)


def _history(screen: Screen) -> Part:
    fits, state = screen.session.history, screen.state
    current = state.result if state.fitted else state.shown
    rows = [
        _summed_up(fit)
        | {"current": fit is current, "compared": number in screen.compared}
        | {"comparable": _same_points(fit, current)}
        for number, fit in enumerate(fits)
    ]
    for row, before, fit in zip(rows[1:], fits, fits[1:], strict=False):
        row["changes"] = differences(before.analysis, fit.analysis)
    names = [listed(fit.analysis.datasets) for fit in fits]
    if len(set(names)) > 1:
        rows = [row | {"datasets": name} for row, name in zip(rows, names, strict=True)]
    return {"rows": rows, "misfit": _misfit_name(current)}


def _comparison(screen: Screen) -> Part:
    fits = [screen.session.history[number] for number in screen.compared]
    columns = []
    for number, fit in zip(screen.compared, fits, strict=True):
        state = screen.of_fit(number).state
        cells = {_misfit_name(fit): f"{fit.rss:.7g}", "BIC": f"{fit.bic:.1f}"}
        for name, value, error, unit, _ in summary.parameter_rows(state.shown):
            spread = " ± ∞" if error.isalpha() else f" ± {error}" if error else ""
            cells[with_unit(name, unit)] = value + spread
        columns.append(cells)
    names = dict.fromkeys(name for cells in columns for name in cells)
    return {
        "heads": [f"Fit {number + 1}" for number in screen.compared],
        "rows": [[name, *(cells.get(name, "") for cells in columns)] for name in names],
        "comparable": len(fits) < 2 or _same_points(*fits),
    }


def _candidates(screen: Screen) -> Part:
    found, places = screen.session.candidates[:], by_title(screen.session.ranking)
    best, rows = dict(found).get(next(iter(places), "")), []
    for number, (title, result) in enumerate(found):
        if own := places.get(title):
            new = [
                key
                for key in weighting_of(result.analysis)
                if key not in weighting_of(screen.analysis)
            ]
            rows.append(
                _summed_up(result)
                | {"number": number, "model": title, "bic": f"{own.bic:+z.0f}"}
                | {"reason": own.reason + f" It comes with {listed(new)}." * bool(new)}
                | {"best": result is best, "comparable": _same_points(result, best or result)}
            )
    notes = ["Each BIC is the excess over the marked model's.", FREELY] * bool(rows)
    return {"rows": rows, "misfit": _misfit_name(best or screen.state.shown), "notes": notes}


PARTS: dict[str, Callable[[Screen], Part]] = {
    "status": _status,
    "verdict": _verdict,
    "parameters": _parameters,
    "scheme": picture,
    "data": _data,
    "terms": _terms,
    "rules": lambda screen: cards.sections(screen.analysis, screen.dataset, "rules"),
    "misfits": misfits.table,
    "history": _history,
    "comparison": _comparison,
    "candidates": _candidates,
    **uncertainty.PARTS,
}
