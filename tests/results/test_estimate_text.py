import numpy as np
import pytest

from varpro_workbench.results.estimates import Estimate


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(23.85254, 0.13699, "ps"), "23.85 ± 0.14 ps"),
        (Estimate(29_351_234.0, 451_000.0), "2.935e+07 ± 4.5e+05"),
        (Estimate(0.5, np.inf), "0.5 (undetermined)"),
        (Estimate(np.array([1.4961, 600]), np.array([0.0057, 0]), "ps"), "1.4961 ± 0.0057, 600 ps"),
        (Estimate(np.arange(100.0), np.ones(100), "ns"), "100 values from 0 to 99 ns"),
    ],
)
def test_an_estimate_prints_as_it_would_be_quoted(estimate, text):
    assert repr(estimate) == text
