import pytest

import varpro_workbench as vw
from tests.widgets.conftest import empty, in_a_folder_of_its_own  # noqa: F401


@pytest.fixture(scope="session")
def fid():
    return vw.examples.phosphorus_fid()


@pytest.fixture(scope="session")
def fitted(fid):
    return vw.nmr.fit(fid)


@pytest.fixture
def refusal():
    def refusal(call, *arguments, **keys):
        with pytest.raises(vw.WorkbenchError) as caught:
            call(*arguments, **keys)
        return str(caught.value)

    return refusal
