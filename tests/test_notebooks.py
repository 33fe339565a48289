"""Every lesson and solution runs, and shows what its text says."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import varpro_workbench as vw

FOLDER = Path(__file__).parents[1] / "notebooks"
LESSONS = sorted(path.name for path in FOLDER.glob("*.ipynb"))
NOTEBOOKS = sorted([*LESSONS, *(f"solutions/{path.name}" for path in FOLDER.glob("sol*/*.ipynb"))])

TOOLS = """import numpy as np, sys
def holds(estimate, truth):
    return bool(np.all(abs(estimate.value - np.array(truth)) < 3.5 * estimate.stderr))
def finds(result, **truth):
    return not result.warnings and all(holds(result.parameters[k], truth[k]) for k in truth)
def says(result, word):
    return word in " ".join(result.warnings)
assert workbench.analysis is not None
if sys.platform == "linux":
    assert int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) < 1e6  # kB
"""
# What the text of each lesson, and then of its solution, says of their own variables.
CLAIMS = {
    "01": (
        "finds(result, k1=1 / 1.5, k2=1 / 24, k3=1 / 600)",
        "four.rss < three.rss and 500 < four.bic - three.bic < 2000",
    ),
    "02": (
        "np.isclose(cost(start, best_amplitudes(start)), analysis.fit(max_iterations=0).rss)"
        " and fits['ALS'].iterations > 3 * fits['variable projection'].iterations",
        "np.allclose(found.x, [0.5, 0.8], atol=0.02) and abs(best_amplitudes(rates)).max() > 10",
    ),
    "03": (
        "finds(result, k_trap=0.05, k_down=0.06, k_up=0.04) and says(target.fit(), 'Undeter')",
        "says(target(720), 'Structure') and np.isclose(fit.rss, result.rss)",
    ),
    "04": (
        "finds(result, isotope_effect=55 / 24, concentration=0.8) and says(shared, 'Structure')",
        "two.bic > one.bic"
        " and alone.derive('1 / k2').stderr > 10 * together.derive('1 / k2_heavy').stderr",
    ),
    "05": (
        "sum(abs(values - 24) < 1.96 * errors) >= 35"
        " and profile.high - tau3.value > 2 * (tau3.value - profile.low)",
        "profile.low < 600 and profile.high == np.inf",
    ),
    "06": (
        "finds(result, nu_start=20000, nu_end=18200, k_solvent=0.25, width=2400, skew=-0.3)",
        "holds(decay.fit().parameters['tau'], 40)",
    ),
    "07": (
        "finds(result, tau1=0.8, tau2=2.5) and np.allclose(by_cell.fraction.sel("
        "decay=1, statistic='value', region=[1, 3, 4]), [0, 0.5, 0], atol=0.04)",
        "holds(result.derive('1 - tau1 / tau2'), 0.68) and holds(fit.parameters['tau1'], 0.8)",
    ),
    "08": (
        "list(esters.table['name']) == ['apple ester', 'pear ester']"
        " and compounds.table.sizes['compound'] == 10",
        "single.result.rss > 1.5 * window.result.rss and (table.area_stderr"
        " > window.compounds.table.area_stderr.sel(sample='ripe')).all()",
    ),
    "09": (
        "holds(*found.best.lifetimes.values(), [3, 40, 900])",
        "holds(*best.lifetimes.values(), [3, 40, 44]) and says(plain, 'Structure')",
    ),
    "10": (
        "finds(result, tau=2, alpha=0.6) and vw.Result.load('film_fit.nc').rss == result.rss",
        "decays.bic > result.bic and says(second, 'Structure') and says(spoilt, 'Structure')",
    ),
    "11": (
        "data.shape == (210, 137)",
        "holds(best.lifetimes['data'], key.filter(like='tau').iloc[0].dropna())",
    ),
    "12": (
        "len(workbench.analysis.model.terms) == 4 and found.warnings == result.warnings == []"
        " and (abs(lines.amplitude[4:] - 3) < 0.1).all() and (lines.iloc[4:, -1] > 3.2).all()",
        "holds(acidity, 7.032) and ratios.crlb.max() < 1.1 < ratios.shift_stderr.min()"
        " and abs(sought['shift'] - 4.86).min() > 1 and told.crlb['Pi'] > 30",
    ),
}


def read(name):
    return nbformat.read(FOLDER / name, nbformat.NO_CONVERT)


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_and_its_solution_run_and_show_what_they_say(name, tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    (tmp_path / "apart").mkdir()
    notebook, code = read(name), nbformat.v4.new_code_cell
    of_lesson, of_solution = CLAIMS[name[:2]]
    # One kernel serves both, to save a start. The solution gets no names or files of the lesson.
    cells = [
        *notebook.cells,
        code(f"{TOOLS}assert {of_lesson}"),
        code("%reset -f\n%cd -q apart"),
        *read(f"solutions/{name}").cells,
        code(f"{TOOLS.partition('assert')[0]}assert {of_solution}"),
    ]
    notebook.cells = [code(cell.source) for cell in cells if cell.cell_type == "code"]
    place = {"metadata": {"path": str(tmp_path)}}
    NotebookClient(notebook, timeout=300, store_widget_state=False, resources=place).execute()
    printed = "".join(each.get("text", "") for cell in notebook.cells for each in cell.outputs)
    assert "Warning:" not in printed


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_is_stored_bare(name):
    notebook = read(name)
    nbformat.validate(notebook)
    assert set(notebook.metadata) <= {"kernelspec", "language_info"}
    assert set(notebook.metadata.get("language_info", {})) <= {"name"}
    for cell in notebook.cells:
        assert not any(map(cell.get, ("outputs", "execution_count", "metadata")))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_keeps_to_the_public_names_and_stays_offline(name):
    code = "\n".join(cell.source for cell in read(name).cells if cell.cell_type == "code")
    assert re.findall(r".*varpro_workbench.*", code) == ["import varpro_workbench as vw"]
    assert not re.search(r"\._|perylene|photosystem|https?:", code)
    for first, second in re.findall(r"\bvw\.(\w+)\.?(\w*)", code):
        assert first in vw.__all__
        assert second in getattr(getattr(vw, first), "__all__", [second])


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_has_aims_and_a_solution_to_each_exercise(name):
    text = "\n".join(cell.source for cell in read(name).cells)
    answers = "\n".join(cell.source for cell in read(f"solutions/{name}").cells)
    asked = re.findall(r"^(\d)\. ", text.partition("## Exercises")[2], re.MULTILINE)
    assert "**Aims.**" in text
    assert asked
    assert re.findall(r"^\*\*(\d)\.\*\*", answers, re.MULTILINE) == asked
    assert set(re.findall(r"\]\((.*?)\)", text)) <= set(LESSONS)
