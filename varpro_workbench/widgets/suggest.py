"""The Suggest button: a search for a model, with each new leader listed as it is found."""

from __future__ import annotations

import math
from collections.abc import Iterator

from varpro_workbench.discovery.ranking import Candidate
from varpro_workbench.discovery.search import MOST_COMPONENTS, Search
from varpro_workbench.discovery.survey import survey
from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.widgets.session import Job

ABOUT = "Search for the components, the chirp, an artifact and an offset, from the data alone"
_RUNNERS_UP = 2


def suggestions(result: Result, job: Job) -> Iterator[tuple[str, str, Result, float]]:
    """Each model's description, the reason for its place, its fit, and a rank: lowest is best."""
    search = Search(*survey(result.analysis, None, None, None, MOST_COMPONENTS))
    fits: dict[str, Result] = {}

    def fitted(candidate: Candidate) -> Result:
        if candidate.description not in fits:
            analysis = candidate.analysis.replace(title=result.analysis.title)
            fits[candidate.description] = fit_analysis(
                analysis, progress=job.check, max_iterations=100
            )
        return fits[candidate.description]

    for number, _ in enumerate(search.run(), 1):
        if job.stopped:
            return
        job.note = f"{number} models tried"
        leader = search.ranking()[0]
        if leader.components and leader.description not in fits:
            yield leader.description, f"The best of the first {number}.", fitted(leader), -number
    found = search.ranking()
    found._require_signal()
    for place in found._notable(1 + _RUNNERS_UP):
        candidate = found[place]
        if candidate.components and abs(candidate.components - found[0].components) <= 1:
            yield candidate.description, candidate.reason, fitted(candidate), place or -math.inf
