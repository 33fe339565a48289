"""Toolbar actions that try other models in the background, and list each as it comes."""

from __future__ import annotations

from collections.abc import Iterable

from varpro_workbench.discovery.first_model import FirstModel
from varpro_workbench.discovery.quick import searched
from varpro_workbench.discovery.ranking import (
    Candidate,
    Discovery,
    Ranking,
    notable,
    require_signal,
)
from varpro_workbench.discovery.search import Search
from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.widgets.session import Job, Session

# By the words on the button.
SEARCHES = {
    "Suggest": "Search for the components, a chirp, an artifact and an offset, in the data alone",
    "Count decays": "Fit one to six decays, and compare them",
}
FREELY = "These are fitted freely: without your fixed rates, and without the rules on your states."
_RUNNERS_UP = 2


def search(session: Session, name: str) -> None:
    analysis, dataset, found = session.now.analysis, session.dataset, list[tuple[str, Result]]()

    def show(job: Job, ranking: Ranking, wanted: Iterable[Candidate]) -> None:
        """One that is listed keeps its row, so that no row moves under the pointer."""
        for each in wanted:
            if each.components and each.description not in dict(found):
                titled = each.analysis.replace(title=analysis.title)
                result = fit_analysis(titled, progress=job.check, max_iterations=100)
                found.extend([] if job.stopped else [(each.description, result)])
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
            show(job, ranking, (c for c in near if abs(c.components - ranking[0].components) <= 1))

    session.candidates, session.ranking = found, None
    session.start(name, work)
