"""Times the whole search on the perylene data, beside pyglotaran's single fit of them."""

from __future__ import annotations

import argparse
import time

from against_pyglotaran import HERE, PEER_EVALUATIONS, samples
from peers import peer_python, run_peer, timed

import varpro_workbench as vw


def time_search(files: dict, repeats: int = 3, budget: float = 20) -> tuple[float, vw.Result]:
    """The seconds from the raw array to the best model's result, fitted to all the data."""
    (path,) = files["data"].values()

    def search(data: object) -> vw.Result:
        result = vw.discover(data, progress=lambda so_far: None).best
        _ = dict(result.parameters), result.warnings, dict(result.datasets)
        return result

    vw.fit(path, "A -> ground")  # compiles the kernels
    return timed(lambda: vw.read(path), search, repeats, budget)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", help="an interpreter that has pyglotaran 0.7.5")
    parser.add_argument("--no-peer", action="store_true", help="time our side alone")
    options = parser.parse_args()
    if (files := samples().get("perylene")) is None:
        parser.error("There are no reference data. Set VARPRO_REFERENCE.")
    seconds, result = time_search(files)
    print(f"The search: {seconds:.3g} s, to a sum of squares of {result.rss:.4g}.")
    print(f"CPU time of all its runs: {time.process_time():.3g} s.")
    if options.no_peer:
        return 0
    python = peer_python("pyglotaran", "0.7.5", options.peer_python)
    job = files | {"repeats": 1, "budget": 0, "evaluations": PEER_EVALUATIONS}
    theirs = run_peer(python, HERE / "pyglotaran_side.py", job)["seconds"]
    print(f"pyglotaran's fit: {theirs:.3g} s. The search takes {seconds / theirs:.2f} of that.")
    return 0 if seconds < theirs / 4 else 1


if __name__ == "__main__":
    raise SystemExit(main())
