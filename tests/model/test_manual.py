import re
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from varpro_workbench.model.model import Model
from varpro_workbench.model.terms.base import TERMS
from varpro_workbench.model.terms.custom import Custom
from varpro_workbench.spec.expression import FUNCTIONS


def page(name):
    return (Path(__file__).parents[2] / "docs" / f"{name}.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["terms", "instrument-response", "expressions"])
def test_the_examples_are_models(name):
    examples = re.findall(r"```yaml\n(.*?)```", page(name), re.DOTALL)
    assert examples
    for text in examples:
        assert Model(**YAML(typ="safe").load(text)["model"]).components


def test_every_term_and_function_is_described():
    built_in = [kind for kind, term in TERMS.items() if not issubclass(term, Custom)]
    assert [kind for kind in built_in if f"`{kind}`" not in page("terms")] == []
    assert [name for name in FUNCTIONS if not re.search(f"`{name}[`(]", page("expressions"))] == []
