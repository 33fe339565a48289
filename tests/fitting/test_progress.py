"""The progress bar in a notebook."""

import nbformat
from nbclient import NotebookClient

CELL = """
from varpro_workbench.fitting import progress

progress._DELAY = 1e-9
for step in progress.progress_bar(range(5), "Steps"):
    if step == {last}:
        break
"""


def test_a_bar_leaves_no_dead_widget_in_its_cell():
    cells = [nbformat.v4.new_code_cell(CELL.format(last=last)) for last in (2, 9)]
    for cell in NotebookClient(nbformat.v4.new_notebook(cells=cells)).execute().cells:
        assert [output["data"] for output in cell.outputs] == [{"text/plain": ""}]
