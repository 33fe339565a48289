import pytest

import varpro_workbench as vw
from tests.widgets.conftest import data, empty  # noqa: F401


@pytest.fixture(scope="session")
def cells():
    return vw.examples.flim_cells()


@pytest.fixture(scope="session")
def fitted_cells(cells):
    return vw.flim.fit(cells.image, irf=cells.irf, mask=cells.labels)
