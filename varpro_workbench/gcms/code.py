"""What the GC/MS views show, as the Python that gives it again."""

from __future__ import annotations

import os
from dataclasses import replace

from varpro_workbench.data.source import Source
from varpro_workbench.exchange.spreadsheets import Table
from varpro_workbench.gcms.targeted.report import sheet_table, targets_table
from varpro_workbench.gcms.work import Shown, shown_in, window_in
from varpro_workbench.widgets.files.downloads import on_disk
from varpro_workbench.widgets.session import Session

_IMPORT = "import varpro_workbench as vw"
_ASSIGNED = "# The panel did not make this table, so it has no code for it."


def _runs(session: Session) -> list[str]:
    lines = ["", "runs = {"]
    for name, own in on_disk(session.now.analysis).datasets.items():
        keys = {key: value for key, value in own.to_dict().items() if key in Source.model_fields}
        lines.append(f"    {name!r}: vw.Dataset(**{keys!r}),")
    return [*lines, "}"]


def _keywords(keys: dict[str, object]) -> str:
    return "".join(f", {key}={value!r}" for key, value in keys.items())


def _whole(shown: Shown) -> list[str]:
    """Runs and edits in the order that they came in, on which the compounds' numbers depend."""
    assert shown.whole is not None
    steps = shown.whole._ledger.steps
    ends = [*(edits for _, edits in shown.stages[1:]), len(steps)]
    lines: list[str] = []
    for (count, start), end in zip(shown.stages, ends, strict=True):
        runs = (
            "runs" if count == len(shown.runs.datasets) else f"dict(list(runs.items())[:{count}])"
        )
        more = ", add_to=compounds" if lines else _keywords(shown.runs.options.to_dict())
        lines.append(f"compounds = vw.gcms.resolve({runs}{more})")
        if len(lines) == 1 and not steps[0].rows:  # a table that was started from single windows
            lines.append("compounds = compounds.without(*compounds.table['compound'].values)")
        lines += [f"compounds = compounds.{each.call}" for each in steps[1 + start : 1 + end]]
    return lines


def _named(shown: Shown) -> list[str]:
    if not (shown.library or shown.ladder):
        return []
    files = [file for each in shown.libraries for file in each.files]
    filed = all(each.files for each in shown.libraries) and all(map(os.path.exists, files))
    library = shown.library and (repr(files) if filed else "workbench.gcms.library")
    ladder = shown.ladder and f"vw.gcms.{shown.ladder!r}"
    return [f"compounds = compounds.identified(library={library}, ladder={ladder})"]


def of_compounds(session: Session) -> str:
    """A window starts from the peaks as they now lie."""
    if (shown := shown_in(session)).scope != "window" and not shown.stages:
        return f"{_ASSIGNED}\nworkbench.gcms.compounds\n"
    lines = [_IMPORT, *_runs(session)]
    if shown.scope == "window":
        window, options = window_in(session), _keywords(shown.runs.options.to_dict())
        times = window.compounds.table["retention_time"].to_numpy().round(6)
        times = times.clip(window.start, window.end).tolist()
        given = f"runs, ({window.start!r}, {window.end!r}), peaks={times}{options}"
        lines += [f"compounds = vw.gcms.fit_window({given}).compounds", *_named(shown)]
    else:
        lines += _whole(shown) + _named(shown)
        if shown.blank or shown.standard is not None:
            given = f"blank={shown.blank or None!r}, standard={shown.standard!r}"
            lines.append(f"compounds = compounds.corrected({given})")
    return "\n".join([*lines, "compounds", ""])


def _frame(name: str, table: Table) -> list[str]:
    rows = [f"        {list(row)!r}," for row in table.rows]
    return [
        f"{name} = pd.DataFrame(",
        "    [",
        *rows,
        "    ],",
        f"    columns={table.head!r},",
        ")",
    ]


def of_quantities(session: Session) -> str:
    if not (shown := shown_in(session)).stages:
        return f"{_ASSIGNED}\nworkbench.gcms.quantities\n"
    plan = shown.plan.for_runs(list(shown.runs.datasets))
    ran = tuple(each for each in plan.samples if each.name in shown.runs.datasets)
    lines = ["import pandas as pd", "", _IMPORT, *_runs(session), *_whole(shown), *_named(shown)]
    lines += _frame("targets", targets_table(plan))
    lines += _frame("sheet", sheet_table(replace(plan, samples=ran)))
    given = f"compounds, targets, sheet{_keywords(plan.settings.to_dict())}"
    return "\n".join([*lines, f"quantities = vw.gcms.quantify({given})", "quantities", ""])
