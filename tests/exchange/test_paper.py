"""Figures of a journal's size, and the tables and methods of a manuscript."""

import re
import shutil
from importlib.metadata import version
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import mistune
import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import varpro_workbench as vw
from tests import scenario as s
from varpro_workbench.cli import main
from varpro_workbench.exchange.writeup import latex, markdown

NAMES = ["$a^$ <b>", "_b|*c*"]
NOTEBOOK = Path(__file__).parents[2] / "notebooks" / "measured" / "perylene_figure.ipynb"


@pytest.fixture(scope="module")
def result():
    data = s.measurement(times=s.TIMES[::2], wavelengths=s.WAVELENGTHS[::3]) / 1e4
    parameters = {"sigma": {"value": 0.1, "fixed": True}}
    terms = [s.CHAIN | {"names": NAMES}]
    return s.analysis(data.assign_attrs(units="OD"), terms=terms, parameters=parameters).fit()


def texts_in(figure):
    """Every text that is drawn."""
    found = list(figure.texts)
    for axes in [*figure.axes, *(child for each in figure.axes for child in each.child_axes)]:
        found += [*axes.texts, *(axes.get_legend().get_texts() if axes.get_legend() else ())]
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            low, high = sorted(axis.get_view_interval())
            found += [axis.label, axis.get_offset_text()]
            side = axis is axes.yaxis
            found += [t for t in axis.get_ticklabels() if low <= t.get_position()[side] <= high]
    return [each for each in found if each.get_visible() and each.get_text()]


def assert_fit_to_print(figure, width):
    assert figure.get_figwidth() * 25.4 == pytest.approx(width)
    figure.draw_without_rendering()
    texts = texts_in(figure)
    boxes = [(each.get_text(), each.get_window_extent().padded(-1.5)) for each in texts]
    assert [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)] == []
    assert [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4] == []
    assert [t for t, box in boxes for axes in figure.axes if box.overlaps(axes.bbox)] == []
    assert {each.get_fontsize() for each in texts if each not in figure.texts} <= {7, 8}


@pytest.mark.parametrize(
    ("part", "width"), [("model_overview", 175), ("trace_grid", 85), ("overview", 120)]
)
def test_nothing_overlaps(result, part, width):
    assert_fit_to_print(result.plot(part, width=width), width)


def test_a_file_has_the_exact_size_and_editable_text(result, tmp_path):
    parts, size = ["traces", "spectra"], {"width": "single", "height": 120, "font_size": 9}
    result.export(tmp_path / "a.svg", part=parts, **size)
    root = ElementTree.parse(tmp_path / "a.svg").getroot()
    points = [float(root.get(side).removesuffix("pt")) for side in ("width", "height")]
    assert points == pytest.approx([85 / 25.4 * 72, 120 / 25.4 * 72])
    texts = {each.text: each.get("style") for each in root.findall(".//{*}text")}
    assert {"a", "b", "time (ps)", "wavelength (nm)"} <= texts.keys()
    assert "9px" in texts["time (ps)"]
    assert [text[: len(name)] for name in NAMES for text in texts if name in text] == NAMES

    figure = result.plot(parts, **size)
    vw.write(figure, tmp_path / "b.svg")
    assert (tmp_path / "b.svg").read_bytes() == (tmp_path / "a.svg").read_bytes()
    figure.savefig(tmp_path / "a.pdf")  # the user's own call, under the user's own settings
    content = (tmp_path / "a.pdf").read_bytes()
    assert (b"/FontFile2" in content, b"/Type3" in content) == (True, False)
    assert figure._repr_png_()[0].startswith(b"\x89PNG")


def test_a_power_of_ten_in_the_title_is_taken_out_of_the_ticks(result):
    (axes,) = result.plot("spectra", width=85).axes
    power = {"amplitude (10⁻⁴ OD)": 1e-4, "amplitude (10⁻⁵ OD)": 1e-5}[axes.get_ylabel()]
    said = [
        float(each.get_text().replace("\N{MINUS SIGN}", "-")) for each in axes.get_yticklabels()
    ]
    np.testing.assert_allclose(power * np.array(said), axes.get_yticks(), atol=1e-15)


def test_no_bar_loses_its_name_to_a_narrow_figure():
    result = s.analysis(s.measurement()[:, 20]).fit()
    labels = result.plot("spectra", width=40, font_size=9).axes[0].get_xticklabels()
    assert [each.get_text()[0] for each in labels if each.get_visible()] == ["A", "B"]
    assert [each.get_rotation() for each in labels] == [45, 45]


def test_a_scheme_is_a_panel_too(result):
    figure = result.plot(["scheme", "populations"], width="double")
    assert {*NAMES, "k1"} <= {each.get_text() for each in figure.axes[0].texts}
    with pytest.warns(UserWarning, match=r"text is only .* needs a width of \d+ mm"):
        result.plot("scheme", width=20, height=20)


def test_it_draws_into_the_users_axes(result):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert result.plot(["populations", "traces"], axes=[left, right]) is figure
    basis = result.datasets["s"]["basis"]
    np.testing.assert_array_equal(left.lines[1].get_ydata(), basis.isel(component=1))
    assert [each.get_text() for each in left.get_legend().get_texts()] == NAMES
    assert [each.get_ylabel() for each in right.child_axes] == ["signal (OD)", "residual\n(OD)"]
    figure.draw_without_rendering()  # no name is taken for a formula


def test_a_layout_that_cannot_be_is_refused(result):
    axes = Figure().subplots()
    for part, options, message in [
        (["data", "traces"], {"axes": axes}, "There are 1 for 2 panels"),
        ("data", {"axes": axes, "width": 85}, "Your own axes have their size"),
        ("data", {"axes": "left"}, "Give matplotlib axes"),
        (["data"] * 3, {"width": 60, "columns": 3}, "no room. Give a larger `width`"),
        (["data"] * 3, {"width": 85, "height": 40}, "no room. Give a larger `height`"),
    ]:
        with pytest.raises(vw.WorkbenchError, match=message):
            result.plot(part, **options)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.csv", {"normalise": True}, "normalise: This is for a figure"),
        ("a.html", {"width": 85}, "width: This is for a figure"),
        ("a.xlsx", {"part": ["spectra"]}, "part: This is for a figure"),
        ("a.tex", {"part": "spectra"}, "Choose from: parameters, lifetimes, methods"),
        ("a.md", {"dataset": "s"}, "is of all datasets"),
    ],
)
def test_only_a_figure_takes_options(result, tmp_path, name, options, message):
    with pytest.raises(vw.WorkbenchError, match=message):
        result.export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_the_command_line_makes_the_same_figure(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result.save("fit.nc")
    chosen = ["--part", "traces,spectra", "--set", "width=single", "at={wavelength: [500, 640]}"]
    assert main(["export", "fit.nc", "a.svg", *chosen]) == 0
    result.export("b.svg", part=["traces", "spectra"], width=85, at={"wavelength": [500, 640]})
    assert Path("a.svg").read_bytes() == Path("b.svg").read_bytes()


def test_the_parameters_are_rounded_to_their_errors(result, tmp_path):
    for name in ("a.tex", "a.md", "lifetimes.txt"):
        result.export(tmp_path / name)
    k1 = result.parameters["k1"]
    assert 0.001 <= k1.stderr < 0.01
    value, error = f"{k1.value:.4f}", f"{k1.stderr:.4f}"
    lines = (tmp_path / "a.tex").read_text("utf-8").splitlines()
    assert (lines[0], lines[-1]) == (r"\begin{tabular}{lrll}", r"\end{tabular}")
    assert rf"k1 & ${value}$ $\pm$ ${error}$ & ps\textsuperscript{{$-$1}} & \\" in lines
    page = mistune.create_markdown(plugins=["table"])((tmp_path / "a.md").read_text("utf-8"))
    cells = re.findall(r"<td.*?>(.*?)</td>", page)
    assert cells[:4] == ["k1", f"{value} ± {error}", "ps⁻¹", ""]
    assert cells[-4:] == ["sigma", "0.1", "ps", "fixed"]
    assert f"{1 / k1.value:.3f} ± " in (tmp_path / "lifetimes.txt").read_text("utf-8")


def test_a_name_stays_text_in_latex_and_markdown():
    assert latex("\\input{x} 5% $a_1$ & b^2\n") == (
        r"\textbackslash{}input\{x\} 5\% \$a\_1\$ \& b\textasciicircum{}2"
    )
    assert latex("[τ₁] --") == r"{[}$\tau$\textsubscript{1}{]} -{}-"
    name = "<img src=x> | **a** [b](c) `d` &amp; \\ ~~e~~"
    render = mistune.create_markdown(escape=False, plugins=["table", "strikethrough"])
    table = ElementTree.fromstring(render(f"| head |\n| --- |\n| {markdown(name)} |\n"))
    assert [(cell.text, len(cell)) for cell in table.iter("td")] == [(name, 0)]


def test_the_methods_say_what_was_done(result, tmp_path):
    result.export(tmp_path / "methods.txt")
    text = (tmp_path / "methods.txt").read_text("utf-8")
    for words in [
        f"Varpro Workbench {version('varpro-workbench')} (1,700 points, 3 free",
        f"a sequential scheme ({NAMES[0]} → {NAMES[1]} → ground)",
        "Gaussian instrument response (FWHM 0.235 ps, fixed)",
        "sigma = 0.1 ps was held fixed",
        "sum of squares for Gaussian noise.",
        "even and independent",
    ]:
        assert words in text
    counts = vw.flim.analysis(vw.examples.fluorescence_decay()).with_parameters(tau1=0.2)
    counts = counts.fit(stderr="sandwich", max_iterations=1)
    counts.export(tmp_path / "a.md", part="methods")
    text = (tmp_path / "a.md").read_text("utf-8")
    assert all(words in text for words in ("Poisson", "sandwich", "did not converge"))


def test_a_pair_that_gives_no_anisotropy_still_has_a_report(tmp_path):
    traces = {"vv": (s.measurement()[::4, :1], 0), "vh": (s.measurement()[::4, -1:], 90)}
    datasets = {k: {"data": data, "polarization": angle} for k, (data, angle) in traces.items()}
    result = s.analysis(datasets=datasets).fit(max_iterations=0)
    with pytest.raises(vw.WorkbenchError, match="'vh' has no trace at 400 nm"):
        result.plot("anisotropy")
    result.export(tmp_path / "a.html", dataset="vv")
    assert "The 2 datasets were simultaneously" in (tmp_path / "a.html").read_text("utf-8")


def test_the_notebook_makes_the_perylene_figure(reference, tmp_path, monkeypatch):
    (file,) = (reference / "data" / "pyglotaran" / "perylene").glob("*.ascii")
    shutil.copyfile(file, tmp_path / "perylene.ascii")
    monkeypatch.setenv("VARPRO_CACHE", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    cells = nbformat.read(NOTEBOOK, nbformat.NO_CONVERT).cells
    assert not any(each.get("outputs") for each in cells)
    code, names = "\n".join(each.source for each in cells if each.cell_type == "code"), {}
    assert len([line for line in code.splitlines() if line.strip()]) <= 15
    exec(code, names)  # noqa: S102
    assert names["result"].rss < 0.004654  # where pyglotaran ends
    for width in (85, 175):
        figure = names["result"].plot(names["panels"], width=width, **names["look"])
        assert_fit_to_print(figure, width)
        assert [each.get_text() for each in figure.texts] == list("abcd")
        titles = [title for axes in figure.axes for title in (axes.get_xlabel(), axes.get_ylabel())]
        assert [each for each in titles if each and not each.endswith(")")] == [
            "population at 590.5 nm"
        ]
        assert (tmp_path / f"perylene_{width}mm.pdf").exists()
    vw.write(figure, "a.png")
    assert imread("a.png").shape[1] == int(175 / 25.4 * 300)
