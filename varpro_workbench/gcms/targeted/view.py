"""The view Quantify: the targets, the sample sheet, the concentrations and a calibration curve.

Its public functions are the commands.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from varpro_workbench.errors import refuse, within
from varpro_workbench.exchange.spreadsheets import as_csv, write_file
from varpro_workbench.gcms import batches, code, work
from varpro_workbench.gcms.targeted import rows
from varpro_workbench.gcms.targeted.matching import completed, require_ladder
from varpro_workbench.gcms.targeted.plan import KINDS, Plan, Sample, Target, folded
from varpro_workbench.gcms.targeted.quantities import Quantities, checked
from varpro_workbench.gcms.targeted.report import calibration, sheet_table, targets_table
from varpro_workbench.gcms.work import Shown, shown_in, step
from varpro_workbench.plots import style
from varpro_workbench.plots.style import Chart
from varpro_workbench.text import plural, unused, with_unit
from varpro_workbench.widgets.editors.forms import number_in
from varpro_workbench.widgets.field import Part, Plot, control
from varpro_workbench.widgets.files.transfers import Outgoing
from varpro_workbench.widgets.session import Screen, Session

_FAINTEST_ION = 0.5  # per cent of the base peak, in the spectrum of a target taken from the table


def _text(number: float | None) -> str:
    return "" if number is None or math.isnan(number) else f"{number:.10g}"


def _targets(screen: Screen) -> Part:
    shown = shown_in(screen.session)
    plan, found = shown.plan, shown.quantities
    figures = dict[str, list[str]]()
    heads: list[str] = []
    if isinstance(found, Quantities):
        heads, *lines = rows.of_targets(found.table)
        keep = [at for at, head in enumerate(heads) if head not in ("target", "internal standard")]
        figures = {line[0]: [line[at] for at in keep] for line in lines}
        heads = [heads[at] for at in keep]
    standards = {folded(each.standard) for each in plan.targets if each.standard}
    standards.add(folded(plan.settings.standard or ""))

    def sought(target: Target) -> str:
        place = f"index {target.index:g}" if target.index else "from the library"
        return f"{target.time:g} {target.unit}".strip() if target.time else place

    return {
        "heads": heads,
        "rows": [
            {
                "name": each.name,
                "sought": f"{sought(each)}, {plural(len(each.spectrum), 'ion')}",
                "is_standard": folded(each.name) in standards,
                "figures": figures.get(each.name, []),
            }
            for each in plan.targets
        ],
        "current": _target(shown),
        "standard": _common_standard(plan),
        "standards": [("", "None"), *((t.name, t.name) for t in plan.targets)]
        + [("*", "As listed")] * (_common_standard(plan) == "*"),
    }


def _common_standard(plan: Plan) -> str:
    """A star if the targets differ in theirs."""
    names = {folded(each.name): each.name for each in plan.targets}
    wanted = {folded(t.name): (t.standard or plan.settings.standard or "") for t in plan.targets}
    standards = {folded(name) for name in wanted.values()}
    own = {folded(name) for key, name in wanted.items() if key not in standards}
    return "*" if len(own) > 1 or own - {"", *names} else names.get(next(iter(own), ""), "")


def _samples(shown: Shown) -> list[Sample]:
    """With the runs that the sheet lacks. Those have no type, unless there is no sheet at all."""
    listed = list(shown.plan.for_runs([*shown.runs.datasets, *shown.passed_over]).samples)
    names = {each.name for each in listed}
    kind = "" if listed else "sample"
    return listed + [Sample(name, kind) for name in shown.runs.datasets if name not in names]


def _sheet(screen: Screen) -> Part:
    shown = shown_in(screen.session)
    titles = shown.plan.titles or ["amount"]
    return {
        "titles": titles,
        "unit": shown.plan.unit,
        "kinds": KINDS,
        "rows": [
            {
                "name": each.name,
                "kind": each.kind,
                "amounts": [_text(each.amounts.get(title)) for title in titles],
                "dilution": _text(each.dilution),
                "absent": each.name not in shown.runs.datasets,
            }
            for each in _samples(shown)
        ],
    }


def _concentrations(screen: Screen) -> Part:
    shown = shown_in(screen.session)
    found, settings = shown.quantities, shown.plan.settings
    part = batches.part(screen.session) | {
        key: getattr(settings, key) for key in ("curve", "weighting")
    }
    part["resolved"] = shown.whole is not None and not shown.lacking
    part["tolerance"] = f"{100 * settings.tolerance:g}"
    if isinstance(found, str):
        return part | {"heads": [], "rows": [], "warnings": [], "about": found.replace("`", "")}
    table, targets = found.table, found.table["target"].to_numpy().tolist()
    cells = [rows.cells_of(table.sel(target=name)) for name in targets]
    lines = [
        [name, kind, list(zip(texts, flags, strict=True))]
        for name, kind, texts, flags in zip(
            table["sample"].to_numpy().tolist(),
            table["type"].to_numpy().tolist(),
            zip(*cells, strict=True),
            table["flags"].to_numpy().T.tolist(),
            strict=True,
        )
    ]
    heads = [with_unit(name, shown.plan.unit) for name in targets]
    told = {"warnings": found.warnings, "about": rows.caption(table)}
    return part | told | {"heads": ["run", "type", *heads], "rows": lines}


def _target(shown: Shown) -> str:
    """The one whose curve is shown."""
    if isinstance(shown.quantities, str):
        return ""
    names = shown.quantities.table["target"].to_numpy().tolist()
    return shown.target if shown.target in names else str(names[0])


def _curve(screen: Screen) -> Chart:
    shown = shown_in(screen.session)
    if isinstance(shown.quantities, str):
        return style.nothing("Each target's calibration curve is shown here.")
    return calibration(shown.quantities, _target(shown), shown.log_curve)


def _target_control(screen: Screen) -> Part | None:
    shown = shown_in(screen.session)
    if isinstance(shown.quantities, str):
        return None
    names = shown.quantities.table["target"].to_numpy().tolist()
    return control(
        "choice", "target", "Target", _target(shown), choices=names, command="gcms_choose"
    )


def _log_flag(screen: Screen) -> Part:
    value = shown_in(screen.session).log_curve
    return control("flag", "log_curve", "Log", value, command="gcms_choose")


def _one(paths: list[str]) -> str:
    if len(paths) != 1:
        raise refuse("Choose one file, as CSV or xlsx.")
    return paths[0]


def gcms_targets(session: Session, paths: list[str]) -> None:
    plan = shown_in(session).plan.with_targets(_one(paths))
    step(session, plan=replace(plan, settings=plan.settings.replace(standard=None)))


def gcms_sheet(session: Session, paths: list[str]) -> None:
    shown = shown_in(session)
    runs = [*shown.runs.datasets, *shown.passed_over]
    step(session, plan=shown.plan.with_sheet(_one(paths), runs).for_runs(runs))


def gcms_add_targets(session: Session, numbers: list[int]) -> None:
    """Compounds of the table become targets, in the place of any of their names."""
    work.whole_in(session)
    shown = shown_in(session)
    assert shown.in_runs is not None
    new: dict[str, Target] = {}
    for number in numbers:
        own = shown.in_runs.table.sel(compound=number)
        time, spectrum = float(f"{float(own['retention_time']):.5g}"), own["spectrum"]
        spectrum = spectrum[spectrum.to_numpy() >= _FAINTEST_ION]
        pairs = np.column_stack([spectrum["mz"], spectrum.round(2)]).tolist()
        name = unused(own["name"].item() or f"compound at {time:g}", new, joint=" ")
        new[name] = Target(name, time, spectrum=pairs)
    names = {folded(name) for name in new}
    others = [each for each in shown.plan.targets if folded(each.name) not in names]
    session.notices = [
        f"The list under the tab Quantify has {plural(len(others) + len(new), 'target')}."
    ]
    step(session, plan=replace(shown.plan, targets=(*others, *new.values())))


def gcms_remove_target(session: Session, name: str) -> None:
    plan, gone = shown_in(session).plan, folded(name)
    others = (each for each in plan.targets if each.name != name)
    targets = (replace(t, standard="") if folded(t.standard) == gone else t for t in others)
    standard = None if plan.settings.standard == name else plan.settings.standard
    settings = plan.settings.replace(standard=standard)
    step(session, plan=replace(plan, targets=tuple(targets), settings=settings))


def gcms_setting(session: Session, key: str, value: str) -> None:
    plan = shown_in(session).plan
    if key == "unit":
        plan = replace(plan, unit=value.strip())
    elif key == "standard":
        targets = tuple(replace(each, standard="") for each in plan.targets)
        plan = replace(
            plan, targets=targets, settings=plan.settings.replace(standard=value or None)
        )
    elif key == "tolerance":
        if not 0 < (share := number_in(value.removesuffix("%")) / 100) < 1:
            raise refuse("Give a percentage between 0 and 100.")
        plan = replace(plan, settings=plan.settings.replace(tolerance=share))
    else:
        plan = replace(plan, settings=plan.settings.replace(**{key: value}))
    step(session, plan=plan)


def gcms_cell(session: Session, name: str, key: str, value: str, title: str = "") -> None:
    """An edit of the sheet: a run's `kind`, its `dilution`, or the `amount` under a title."""
    shown = shown_in(session)
    samples = {each.name: each for each in _samples(shown)}
    own, changes = samples[name], dict[str, Any](kind=samples[name].kind or "sample")
    with within(name):
        if key == "kind":
            changes["kind"] = value
        elif key == "dilution":
            changes["dilution"] = number_in(value) if value.strip() else 1.0
        else:
            amounts = {t: each for t, each in own.amounts.items() if t != title}
            changes["amounts"] = amounts | ({title: number_in(value)} if value.strip() else {})
        new = replace(own, **changes)
        if not (0 < new.dilution < np.inf and all(0 <= a < np.inf for a in new.amounts.values())):
            raise refuse("Give a number above 0.")
    listed = tuple(each for each in (samples | {name: new}).values() if each.kind)
    step(session, plan=replace(shown.plan, samples=listed))


def gcms_quantify(session: Session) -> None:
    """The runs are resolved. Once they have a table, the concentrations follow each change."""
    shown = shown_in(session)
    if not (shown.plan.targets and shown.plan.samples):
        raise refuse(str(shown.quantities))
    # All that can be refused is, before the long part.
    plan = checked(shown.plan, [*shown.runs.datasets, *shown.passed_over])
    targets = completed(plan.targets, shown.library, "")
    if shown.ladder is None:
        require_ladder(targets)
    batches.resolve(session)


def _quantities_in(session: Session) -> Quantities:
    if isinstance(found := shown_in(session).quantities, str):
        raise refuse(f"There are no concentrations yet. {found}")
    return found


def _write(session: Session, path: Path) -> None:
    """The two lists can be had before there is anything to quantify, to be filled in elsewhere."""
    shown = shown_in(session)
    if path.stem == "targets":
        write_file(str(path), as_csv(targets_table(shown.plan)))
    elif path.stem == "sheet":
        plan = replace(shown.plan, samples=tuple(_samples(shown)))
        write_file(str(path), as_csv(sheet_table(plan)))
    else:
        quantities = _quantities_in(session)
        quantities.export(path)


def gcms_download_quantities(session: Session, name: str) -> Outgoing:
    return Outgoing(Path(name).name, partial(_write, session))


def gcms_quantities_python(session: Session) -> str:
    _quantities_in(session)
    return code.of_quantities(session)


PARTS = {"targets": _targets, "sheet": _sheet, "concentrations": _concentrations}
PLOTS = {
    "gcms_curve": Plot(
        "Calibration", _curve, (_target_control, _log_flag), lambda s: shown_in(s.session)
    )
}
