"""The workbench: every panel round one session."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping

from traitlets import All

from varpro_workbench.analysis.analysis import Analysis
from varpro_workbench.analysis.dataset import Data, as_dataset
from varpro_workbench.core.jit import compile_in_background
from varpro_workbench.errors import refuse, suggest
from varpro_workbench.fields import FIELDS
from varpro_workbench.results.result import Result
from varpro_workbench.spec.fields import describe
from varpro_workbench.widgets.files import opening
from varpro_workbench.widgets.files.autosave import Autosave
from varpro_workbench.widgets.files.saved import save_session
from varpro_workbench.widgets.glance import is_large
from varpro_workbench.widgets.panel import Panel
from varpro_workbench.widgets.session import Session
from varpro_workbench.widgets.traits import Announcer, Live, LiveParameter

Openable = Data | Mapping[str, Data] | Analysis | Result
# These names are public. The other blocks, views and plots may be renamed.
PANELS = (
    *("data", "scheme", "terms", "rules", "parameters", "history", "verdict"),
    *("map", "traces", "spectra", "populations", "residual", "correlations", "profile"),
    *("fit", "cuts", "svd", "errors"),
)


class Workbench(Panel):
    """The live panel: draw a scheme, and watch the fit follow.

    Jupyter shows it when it is the last line of a cell. It is a widget like any other: it goes in
    a box, and `observe` follows its traits `analysis` and `result`.

    Parameters
    ----------
    source : array, Dataset, dict, Analysis, Result, str or path
        What it opens: data, several by name, an analysis, a result, or the file of any of them or
        of a saved workbench. If left out, it starts empty.
    autosave : bool, str or path
        If left out, what is done in the panel is kept in the folder `workbench_data`, and a later
        workbench offers it. False turns that off. A file that is named here is kept up to date
        too, as a saved workbench. The same call goes on from it, and any other keeps its fits.

    Examples
    --------
    >>> analysis = vw.flim.analysis(vw.examples.fluorescence_decay())
    >>> workbench = vw.Workbench(analysis)
    >>> workbench.analysis = analysis.with_parameters(tau1=0.5)  # the panel follows
    >>> workbench.analysis == analysis.with_parameters(tau1=0.5)
    True
    """

    def __init__(
        self,
        source: Openable | None = None,
        *,
        autosave: bool | str | os.PathLike[str] | None = None,
    ) -> None:
        if not isinstance(autosave, bool | str | os.PathLike | None):
            raise refuse(f"Expected a file or False but found {describe(autosave)}.", "autosave")
        compile_in_background()
        self._session = session = Session(FIELDS)
        saver = Autosave(session)
        if source is not None:
            _open(session, source)
        named = None if isinstance(autosave, bool | None) else os.fspath(autosave)
        saver.turn(autosave is not False, named, starting=True)
        super().__init__(session)
        for name, work in session.work.items():
            setattr(self, name, work)
        self._parameters: dict[str, LiveParameter] = {}
        self._announcer = Announcer(self, analysis=self.analysis, result=None)
        self._announce()
        session.listeners.append(lambda: session.loop.call(self._announce))

    def _analysis(self) -> Analysis | None:
        """As it is on screen, or None with no data open. Assign one, and the panels follow."""
        return None if (state := self._session.state) is None else state.analysis

    def _assign(self, analysis: Analysis) -> None:
        if not isinstance(analysis, Analysis):
            raise refuse(f"Expected an Analysis but found {describe(analysis)}.")
        self._session.show(analysis)
        self._announce()

    def _result(self) -> Result | None:
        """The fit on screen. After an edit, it has the amplitudes alone solved for."""
        return None if (state := self._session.state) is None else state.result

    analysis = Live(_analysis, _assign)
    result = Live(_result)

    def _announce(self) -> None:
        for parameter in list(self._parameters.values()):
            parameter.follow()
        self._announcer.announce("analysis", self.analysis)
        state, observed = self._session.state, self._trait_notifiers.keys() & {"result", All}
        # After a glance the whole result is yet to come, unless it is quick and someone follows it.
        if state is None or not state.glance or (observed and not is_large(state.analysis)):
            self._announcer.announce("result", self.result)

    def parameter(self, name: str) -> LiveParameter:
        """Give a parameter as an object whose trait `value` can be linked to a widget of your own.

        Parameters
        ----------
        name : str
            The parameter. One dataset's copy is named as in "t0[water]".

        Returns
        -------
        traitlets.HasTraits
            Its `value`, in the parameter's unit, follows every edit and fit. Set it, and the
            panels follow.

        Examples
        --------
        >>> import ipywidgets
        >>> workbench = vw.Workbench(vw.flim.analysis(vw.examples.fluorescence_decay()))
        >>> slider = ipywidgets.FloatSlider(min=0.1, max=5)
        >>> link = ipywidgets.link((workbench.parameter("tau1"), "value"), (slider, "value"))
        >>> slider.value = 0.5
        >>> workbench.parameter("tau1").value
        0.5
        """
        if not isinstance(name, str):
            raise refuse(f"Expected a parameter's name but found {describe(name)}.")
        if name not in self._parameters:
            self._parameters[name] = LiveParameter(self._session, name, self._announce)
        return self._parameters[name]

    @property
    def history(self) -> tuple[Result, ...]:
        """Every fit so far, the oldest first."""
        return tuple(self._session.history)

    def panel(self, name: str) -> Panel:
        """Give one panel alone, as a widget that keeps in step with the rest.

        Parameters
        ----------
        name : str
            An editor: "data", "scheme", "terms", "rules" or "parameters". A list: "history" or
            "verdict". A plot: "map", "traces", "spectra", "populations", "residual",
            "correlations" or "profile". A tab of plots: "fit", "cuts", "svd" or "errors".

        Returns
        -------
        ipywidgets.DOMWidget

        Examples
        --------
        >>> import ipywidgets
        >>> workbench = vw.Workbench(vw.examples.transient_absorption())
        >>> both = ipywidgets.HBox([workbench.panel("scheme"), workbench.panel("spectra")])
        """
        if name not in PANELS:
            raise refuse(f"There is no panel '{name}'. {suggest(str(name), PANELS)}")
        return Panel(self._session, name)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state and the history as one netCDF file, which `Workbench(path)` opens.

        It has the tables of GC/MS compounds too, and warns of anything that it leaves out.

        Parameters
        ----------
        path : str or path
            The file. An older one is replaced only once the new one is whole.

        Examples
        --------
        >>> vw.Workbench(vw.flim.fit(vw.examples.fluorescence_decay())).save("work.nc")
        >>> len(vw.Workbench("work.nc").history)
        1
        """
        save_session(self._session, os.fspath(path))
        for lacking in filter(None, (each.not_saved(self._session) for each in FIELDS)):
            warnings.warn(f"{os.fspath(path)} does not hold {lacking}", stacklevel=2)


def _open(session: Session, source: Openable) -> None:
    if isinstance(source, Analysis | Result):
        session.open(source)
        session.history = [session.now.result] if session.now.fitted else []
    elif isinstance(source, Mapping):
        for number, (name, data) in enumerate(source.items()):
            opening.open_data(session, as_dataset(data), str(name), add=number > 0)
        session.done.clear()
        session.choose(dataset="")
    elif isinstance(source, str | os.PathLike):
        session.question = opening.open_files(session, [os.fspath(source)], add=False)
    else:
        opening.open_data(session, as_dataset(source), "data")
