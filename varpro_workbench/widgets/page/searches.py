"""Toolbar actions that try other models in the background, and list each as it comes."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from varpro_workbench.analysis.analysis import Analysis, dataset_named
from varpro_workbench.analysis.dataset import Dataset
from varpro_workbench.analysis.editing import (
    without_guides,
)
from varpro_workbench.discovery import lines
from varpro_workbench.discovery.first_model import FirstModel
from varpro_workbench.discovery.line_ranking import LineDiscovery
from varpro_workbench.discovery.quick import searched
from varpro_workbench.discovery.ranking import (
    Candidate,
    Discovery,
    Ranking,
    notable,
    require_signal,
)
from varpro_workbench.discovery.search import Search
from varpro_workbench.errors import refuse
from varpro_workbench.model.model import resonances
from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.widgets.session import Job, Session

# By the words on the button.
SEARCHES = {
    "Suggest": "Search for the components, a chirp, an artifact and an offset, in the data alone",
    "Count decays": "Fit one to six decays, and compare them",
}
FREELY = "These are fitted freely: without your fixed rates, and without your rules and guides."
_RUNNERS_UP = 2


def offered(session: Session) -> list[tuple[str, str]]:
    if session.state and resonances(session.now.analysis.model_of(session.dataset)):
        return [("Suggest", "Search for the lines, their shape and their phase, in the data alone")]
    return [*SEARCHES.items()]


def by_title(ranking: Ranking | None) -> dict[str, Candidate]:
    """The best first. Of two that are described alike, the better stands for both."""
    found: dict[str, Candidate] = {}
    for each in ranking or ():
        found.setdefault(each.description, each)
    return found


def weighting_of(analysis: Analysis) -> list[str]:
    """What a search may set beside the model, as the analysis file writes it."""
    kinds = (each.errors for each in analysis.datasets.values() if isinstance(each.errors, str))
    return [
        *(f"errors: {kind}" for kind in dict.fromkeys(kinds)),
        f"noise: {analysis.options.noise}",
    ]


def search(session: Session, name: str) -> None:
    analysis, found = without_guides(session.now.analysis), list[tuple[str, Result]]()
    dataset = session.dataset if session.dataset in analysis.datasets else dataset_named(analysis)

    def show(job: Job, ranking: Ranking, wanted: Iterable[Candidate], last: bool = False) -> None:
        """One that is listed keeps its row, so that no row moves under the pointer."""
        titles = {each.description for each in wanted if each.components}
        # How the data are best weighted is settled last, and holds for the earlier rows too.
        titles = titles | dict(found).keys() if last else titles - dict(found).keys()
        for title, each in by_title(ranking).items():
            if title not in titles or job.stopped:
                continue
            titled, known = each.analysis.replace(title=analysis.title), dict(found)
            if title not in known or weighting_of(known[title].analysis) != weighting_of(titled):
                result = fit_analysis(titled, progress=job.check, max_iterations=100)
                found[:] = (known if job.stopped else known | {title: result}).items()
        if not job.stale:
            session.ranking = ranking
            session.changed()

    def work(job: Job) -> None:
        tried, first = Search(), FirstModel.of(analysis) if name == "Suggest" else None
        for _ in searched(first, tried) if first else tried.count_decays(analysis, dataset):
            if job.stopped:
                return
            job.note, ranking = f"{len(tried.trials)} models tried", Ranking(tried, first)
            show(job, ranking, [ranking[0]] if first else ranking)
        if first:
            require_signal(ranking := Discovery(tried, first))
            near = (ranking[place] for place in notable(ranking, 1 + _RUNNERS_UP))
            alike = (c for c in near if abs(c.components - ranking[0].components) <= 1)
            show(job, ranking, alike, last=True)

    def seek_lines(job: Job, fids: dict[str, Dataset]) -> None:
        tried = lines.LineSearch()
        for _ in tried.run(lines.first_lines(fids)):
            if job.stopped:
                return
            job.note = f"{len(tried.trials)} models tried"
            session.changed()
        require_signal(ranking := LineDiscovery(tried, fids))
        show(job, ranking, list(ranking)[: 1 + _RUNNERS_UP], last=True)

    session.candidates, session.ranking = found, None
    fids = lines.fids_in(analysis) if resonances(analysis.model_of(dataset)) else None
    if fids and name != "Suggest":
        raise refuse("A complex signal has lines, and no decays to count. Press Suggest.")
    session.start(name, partial(seek_lines, fids=fids) if fids else work)


def adopt(session: Session, number: int) -> None:
    result = session.candidates[number][1]
    if result not in session.history:
        session.history = [*session.history, result]
    session.show(result)
