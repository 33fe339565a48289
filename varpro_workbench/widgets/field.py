"""What a field of science adds to the workbench. `varpro_workbench.fields` lists the fields."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from inspect import getmembers, isfunction
from pathlib import Path
from types import ModuleType
from typing import Any

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.exchange.fits import SectionOf
from varpro_workbench.plots.style import Chart
from varpro_workbench.widgets.session import Screen, Session

Part = dict[str, Any]  # plain values for a script to show


def control(kind: str, key: str, label: str, value: Any, **more: Any) -> Part:
    """A "flag", a "text", a "choice" among `choices`, or a "slider" up to `most`.

    A change goes, with the `key`, to the command `choose`, or to the one that `command` names.
    """
    return {"kind": kind, "key": key, "label": label, "value": value, **more}


@dataclass(frozen=True)
class Plot:
    """It is drawn again only if what `depends` gives has changed.

    Each of `controls` gives a `control`, or None if it has no use now. `click` and `drag` name
    commands, which get the pointer's place in drawn units. A chart may have its own `title` and
    `drag`, a `progress`, and to go below it a `note`, `warnings` and the controls of a `footer`.
    `part` names the figure of `result.plot` that shows the same, if there is one.
    """

    title: str
    draw: Callable[[Screen], Chart]
    controls: tuple[Callable[[Screen], Part | None], ...] = ()
    depends: Callable[[Screen], object] = lambda screen: (screen.state, screen.choices)
    click: str | None = None
    drag: str | None = None
    part: str = ""


@dataclass(frozen=True)
class View:
    """A tab. `cards` names plots and parts. A narrow panel shows only the first four."""

    title: str
    cards: tuple[str, ...]
    applies: Callable[[Screen], bool] = lambda screen: True


@dataclass(frozen=True)
class Download:
    """`write` puts the file at the path that it is given."""

    title: str
    write: Callable[[Session, Path], object]


@dataclass(frozen=True)
class Example:
    about: str
    analysis: Callable[[], Analysis]
    then: Callable[[Session], None] = lambda session: None  # sets what its field keeps beside that


Menu = dict[str, Download]  # by the name of the file


def commands_in(module: ModuleType) -> dict[str, Callable[..., Any]]:
    """The public functions that a module defines. Its helpers must be private."""
    public = (pair for pair in getmembers(module, isfunction) if not pair[0].startswith("_"))
    return {name: each for name, each in public if each.__module__ == module.__name__}


def without_model(dataset: Dataset, name: str) -> Analysis:
    """An offset alone, with which any data can be looked at."""
    dims = dataset.prepared().dims
    model = {"along": "time" if "time" in dims else dims[0], "terms": [{"type": "offset"}]}
    return Analysis(datasets={name: dataset}, model=model)


@dataclass(frozen=True)
class Field:
    """All but `name` may be left out. Where fields compete, the first in the list wins."""

    name: str

    claims: Callable[[Dataset], bool] = lambda dataset: False
    """Whether data that are opened belong to this field."""
    first_analysis: Callable[[Dataset, str], Analysis] = without_model
    """Of such data, under a name. If it refuses, the next field that claims them tries."""
    prepared_like: Callable[[Dataset, Dataset], Dataset] = lambda added, shown: added
    """Such data, as they are added beside the dataset on screen."""
    opens: Callable[[Session, Sequence[str], bool], bool] = lambda session, paths, add: False
    """Opens or adds some files in a way of its own, if they are for it, and says whether it did."""
    takes_in: Callable[[Session, Dataset, str], bool] = lambda session, added, name: False
    """Whether it has used a further file as something other than a dataset, such as a response."""
    examples: Mapping[str, Example] = field(default_factory=dict)

    views: Mapping[str, View] = field(default_factory=dict)
    plots: Mapping[str, Plot] = field(default_factory=dict)
    parts: Mapping[str, Callable[[Screen], Part]] = field(default_factory=dict)
    """The cards that are no plots."""
    free_parts: Mapping[str, Callable[[Session], Part]] = field(default_factory=dict)
    """Those that need no open data, such as the cards and the plots of a workflow of its own."""
    notices: Mapping[str, Callable[[Screen], str]] = field(default_factory=dict)
    """Lines under the toolbar, each by the key under which its script finds it."""
    commands: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    """Each takes the session, then the page's arguments."""
    downloads: Callable[[Screen, Menu], Menu] = lambda screen, menu: menu
    """The Download menu, with what this field adds, replaces or takes away."""
    static: Path | None = None
    """The folder of its scripts and styles."""
    work: Callable[[Session], object] | None = None
    """Makes what it keeps beside the analysis: `session.work[name]`, and `workbench.<name>`."""
    kept: Callable[[Session], str] = lambda session: ""
    """That, as text for a saved or autosaved workbench. It is asked for at every change."""
    take_up: Callable[[Session, str], None] = lambda session, text: None
    """Restores it from such text, once the saved analysis is on screen."""
    not_saved: Callable[[Session], str] = lambda session: ""
    """What of that a saved workbench would lack, as the end of "The file does not hold ..."."""

    section: SectionOf = lambda result, dataset: None
    """The tables and figures of a fitted dataset, for reports. None leaves it to the next field."""
    shell_commands: Mapping[str, ModuleType] = field(default_factory=dict)
    """Each module has `declare(parser)`, `run(options)`, and a docstring for `--help`."""
