import numpy as np
import pytest
from numpy.testing import assert_allclose

from varpro_workbench.data.svd import singular_vectors
from varpro_workbench.errors import WorkbenchError


@pytest.mark.parametrize("shape", [(40, 6), (6, 40), (5000, 4)])
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
@pytest.mark.parametrize("values", [[5, 3, 1, 0.5], [1, 1e-4, 1e-8, 1e-10]])
def test_known_components_are_found(shape, scale, values):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(size, 4)))[0] for size in shape)
    found = singular_vectors(scale * (left * values) @ right.T, 3)
    assert_allclose(found.values / scale, values[:3], rtol=1e-6)
    signs = np.sign(left[np.abs(left).argmax(axis=0), range(4)])
    assert_allclose(found.left, (left * signs)[:, :3], atol=1e-6)
    assert_allclose(found.right, (right * signs)[:, :3], atol=1e-6)


def test_missing_values_zeros_and_too_many_components():
    assert_allclose(singular_vectors(np.array([[3, np.nan], [0, 2]]), 9).values, [3, 2])
    assert_allclose(singular_vectors(np.zeros((4, 3)), 2).values, [0, 0])
    with pytest.raises(WorkbenchError, match="finite"):
        singular_vectors(np.array([[np.inf]]), 1)
