import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.reports.csv_text import csv_text


def cells(*row, delimiter=","):
    text = csv_text(["x"] * len(row), [row])
    assert text.startswith("\ufeff")
    return [cell for line in list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))[1:] for cell in line]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(1)", "  =1"])
def test_a_formula_stays_text(text):
    assert cells(text) == [f"'{text}"]


def test_numbers_and_plain_text_are_unchanged():
    row = -1.5, 3, np.float32(0.5), "-0.25", None, float("nan"), 'Süd, "2"\nx'
    assert cells(*row) == ["-1.5", "3", "0.5", "-0.25", "", "", 'Süd, "2"\nx']


@given(st.text('=@;,\t\r\n" a', max_size=8), st.sampled_from(",;\t"))
def test_no_separator_makes_a_cell_a_formula(text, delimiter):
    assert not any(cell.lstrip().startswith(("=", "@")) for cell in cells(text, delimiter=delimiter))
