"""The scripts and styles, as a page gets them."""

import re
from urllib.parse import urljoin

import pytest

import varpro_workbench as vw
from varpro_workbench.fields import FIELDS
from varpro_workbench.widgets.panel import page_files


@pytest.fixture
def sent(monkeypatch):
    workbench, messages = vw.Workbench(), []
    monkeypatch.setattr(workbench, "send", messages.append)
    workbench._handle_custom_msg({"page": "one", "load": True}, [])
    return messages[0]


def test_every_import_resolves(sent):
    scripts, imported = sent["scripts"], set()
    for path, text in scripts.items():
        # The loader knows this one form of import.
        found = re.findall(r'^import \{([^}]*)\} from "(\.[^"]+)";$', text, re.M)
        assert len(found) == len(re.findall(r"^import\b", text, re.M)), path
        for names, relative in found:
            target = urljoin(path, relative)
            exported = re.findall(r"^export (?:async )?\w+ (\w+)", scripts[target], re.M)
            assert set(re.findall(r"\w+", names)) <= set(exported), path
            imported.add(target)
    starts = {f"/{field.name}/static/view.js" for field in FIELDS if field.static}
    starts.add("/flim/static/study.js")
    assert scripts.keys() - imported == {"/widgets/static/workbench.js", *starts}


def test_every_class_that_has_a_style_is_given_by_a_script(sent):
    text = "\n".join(sent["scripts"].values())
    selectors = re.findall(r'"[a-z]\w*((?:\.[a-z-]+)+)"', text)
    given = {*"".join(selectors).split("."), *re.findall(r"\bvw-([a-z-]+)", text)}
    styled = set(re.findall(r"\.vw-([a-z-]+)", sent["styles"]))
    assert len(styled) > 50
    assert styled - given == set()


def test_no_shared_script_or_style_names_a_field(sent):
    shared = page_files()
    for name in (field.name for field in FIELDS):
        assert name not in repr(shared).lower().replace("/", "")
    assert sent["styles"].startswith(shared["styles"])
    assert '[data-view="flim"]' in sent["styles"]
