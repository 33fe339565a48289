"""Workbooks, as another library reads them."""

import io

import numpy as np
import openpyxl

from varpro_workbench.exchange.spreadsheets import Table, as_xlsx


def cells(*rows):
    content = as_xlsx({"a": Table(rows[0], rows[1:])})
    return list(openpyxl.load_workbook(io.BytesIO(content))["a"])


def test_numbers_keep_every_digit():
    numbers = [0.1 + 0.2, 5e-324, -1.7976931348623157e308, 7, np.int64(8), np.float64(1 / 3)]
    numbers += np.random.default_rng(0).normal(size=100).tolist()
    assert [[cell.value for cell in row] for row in cells(numbers, numbers)] == [numbers] * 2


def test_text_stays_text():
    texts = ["=1+1", "{=A1}", "#N/A", "007", "<r><t>a</t></r>", " a & b ", "https://example.org"]
    for row in cells(texts, texts):
        assert [(cell.value, cell.data_type) for cell in row] == [(text, "s") for text in texts]
        assert not any(cell.hyperlink for cell in row)


def test_what_is_no_finite_number():
    row = cells([np.nan, None, np.inf, -np.inf, True, "a\0"])[0]
    assert [cell.value for cell in row] == ["#N/A", None, "inf", "-inf", True, "a\ufffd"]
    assert row[0].data_type == "e"
