"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
from pathlib import Path
from urllib.parse import unquote

import pooch
import pytest

import varpro_workbench as vw

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/*.md")])
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


PYGLOTARAN_MODEL = """
megacomplex:
  chain: {type: decay-sequential, compartments: [a, b], rates: [rates.1, rates.2]}
dataset:
  dataset1: {megacomplex: [chain]}
"""


def write_pyglotaran_files():
    """The page on pyglotaran is for a reader who has such files."""
    Path("model.yml").write_text(PYGLOTARAN_MODEL)
    Path("parameters.yml").write_text("rates: [0.05, 0.002]")
    vw.write(vw.examples.transient_absorption().sel(time=slice(10, None)).fillna(0), "data.ascii")


def label(page):
    return page.relative_to(ROOT).as_posix()


def script_of(page):
    """Its Python blocks, each on the lines that it has in the page."""
    text, script = page.read_text("utf-8"), ""
    for block in FENCED.finditer(text):
        if block[1] == "python":
            script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n")) + block[2]
    return script


def prose_of(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors_of(page):
    """As GitHub makes them from the headings."""
    found = []
    for heading in re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE):
        found.append(re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-"))
    return {f"{each}-{n}" if n else each for each in found for n in range(found.count(each))}


@pytest.mark.parametrize("page", list(filter(script_of, PAGES)), ids=label)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.setattr(pooch, "retrieve", lambda *_: pytest.fail("an example would download"))
    monkeypatch.chdir(tmp_path)
    if page.name == "coming-from.md":
        write_pyglotaran_files()
    script = tmp_path / f"{page.name}.py"
    script.write_text(script_of(page), "utf-8")
    assert "vw" in runpy.run_path(str(script))


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_the_links_of_a_page_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose_of(page))):
        if not re.match(r"\w+:", link):
            file, _, anchor = unquote(link).partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(link)
    assert broken == []


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\((docs/[\w-]+\.md)", prose_of(ROOT / "README.md")))
    assert linked == {label(page) for page in ROOT.glob("docs/*.md")}
