"""Toolbar actions that try other models in the background, and list each as it comes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from varpro_workbench.results.result import Result, fit_analysis
from varpro_workbench.widgets import suggest
from varpro_workbench.widgets.scheme import Drawing
from varpro_workbench.widgets.session import Job, Session

_MOST_DECAYS = 6


@dataclass(frozen=True)
class Candidate:
    title: str
    note: str
    result: Result
    rank: float | None = None  # from a search that judges by more than the BIC; lowest is best


@dataclass(frozen=True)
class Search:
    """`run` takes the result and the dataset on screen, and gives `job.check` to its fits."""

    about: str
    run: Callable[[Result, str, Job], Iterator[Candidate]]


def _chains(result: Result, dataset: str, job: Job) -> Iterator[Candidate]:
    drawing = Drawing.of(result.analysis, dataset)
    for size in range(1, _MOST_DECAYS + 1):
        job.note = f"{size} of {_MOST_DECAYS}"
        fit = fit_analysis(drawing.preset(True, size), progress=job.check, max_iterations=100)
        yield Candidate(Drawing.of(fit.analysis, dataset).text, " ".join(fit.warnings), fit)


def _suggested(result: Result, dataset: str, job: Job) -> Iterator[Candidate]:
    return (Candidate(*each) for each in suggest.suggestions(result, job))


# By the words on the button.
SEARCHES = {
    "Suggest": Search(suggest.ABOUT, _suggested),
    "Count decays": Search("Fit chains of one to six decays, and compare them", _chains),
}


def search(session: Session, name: str) -> None:
    result, dataset, found = session.now.result, session.dataset, list[Candidate]()

    def work(job: Job) -> None:
        for candidate in SEARCHES[name].run(result, dataset, job):
            if job.stopped:
                break
            # One that is listed again keeps its row, so that no row moves under the pointer.
            row = [*(each.title for each in found), candidate.title].index(candidate.title)
            found[row : row + 1] = [candidate]
            session.changed()

    session.candidates = found
    session.start(name, work)
