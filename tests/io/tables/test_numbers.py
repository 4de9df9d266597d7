"""Numbers are read as what they say, whatever their marks, or are refused by name."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import zoo
from tests.io.reading import PROPERTY, pieces, read, read_column, workbook
from zoo import InputError
from zoo.io.read import read_tables
from zoo.io.reading import Reading
from zoo.io.tables.spelling import NUMBER


@pytest.mark.parametrize(
    ("content", "point", "comma"), [('a,n\nx,"1,234"\ny,5\n', 1234, 1.234), ("a;n\nx;1.234\ny;5\n", 1.234, 1234)]
)
def test_a_doubtful_number_names_its_flag(content, point, comma, tmp_path):
    with pytest.raises(zoo.InputError, match=r"line 2: '1.234' in column 'n' could be .* --decimal"):
        read(tmp_path, content).numbers("n")
    assert [read(tmp_path, content, decimal=mark).numbers("n")[0] for mark in ".,"] == [point, comma]


@pytest.mark.parametrize("content", ['n,notes\n"10,345","1,2"\n9,\n', "n;code\n10.345;042.9\n9;1\n"])
def test_a_column_of_codes_settles_no_decimal_mark(content, tmp_path):
    assert "n" in read(tmp_path, content).doubts


def test_a_typed_number_is_never_taken_for_thousands():
    frame = pd.DataFrame({"a": [1.234, 2.5], "b": ["1,5", "2,25"]})
    (table,) = read_tables(frame, Reading(decimal=","), [])
    assert table.numbers("a").tolist() == [1.234, 2.5] and table.numbers("b").tolist() == [1.5, 2.25]


def test_a_workbooks_text_may_be_in_doubt_and_its_numbers_never(tmp_path):
    table = read(tmp_path, workbook({"a": [["typed", "text", "share"], [1.234, "232.853", "12%"], [2.5, "9", "7 %"]]}))
    assert table.numbers("typed").tolist() == [1.234, 2.5] and table.numbers("share").tolist() == [12, 7]
    with pytest.raises(zoo.InputError, match=r"could be 232.853 or 232853"):
        table.numbers("text")


@PROPERTY
@given(
    st.lists(st.tuples(st.integers(-(10**10), 10**10), st.integers(0, 4)), min_size=1, max_size=8),
    st.sampled_from(
        [
            (",", ".", ","),
            (",", ".", ""),
            (";", ",", "."),
            (";", ",", ""),
            (";", ".", "'"),
            ("\t", ",", " "),
            ("|", ".", ","),
        ]
    ),
)
def test_numbers_are_read_rightly_or_refused(tmp_path_factory, numbers, style):
    (delimiter, decimal, thousands), folder = style, tmp_path_factory.getbasetemp()
    values = [whole / 10**places for whole, places in numbers]
    spelled = [
        f"{v:,.{places}f}".translate({44: thousands, 46: decimal})
        for v, (_, places) in zip(values, numbers, strict=True)
    ]
    content = pd.DataFrame({"a": "x", "n": spelled}).to_csv(index=False, sep=delimiter)
    assert read(folder, content, decimal=decimal).numbers("n").tolist() == values
    if "n" not in (table := read(folder, content)).doubts:
        assert table.numbers("n").tolist() == values


@PROPERTY
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**53), 2**53), min_size=1, max_size=5)
)
def test_numbers_keep_every_digit(values):
    assert read_column(values).numbers("x").tolist() == values
    assert read_column([repr(value) for value in values]).numbers("x").tolist() == values


@PROPERTY
@given(st.lists(pieces(*"019.,-+e% '\u2212\u0663\uff11", "000", "999"), min_size=1, max_size=3))
@example(["19", "0.91"])
def test_text_is_read_as_numbers_with_its_own_digits_or_refused(values):
    def digits(text):
        return [int(character) for character in text if character.isdecimal()]

    try:
        table = read_column(values)
        numbers = table.numbers("x")
    except InputError:
        assert not all(re.fullmatch(r"[019]+(\.[019]{1,2})?", value) for value in values), "plain numbers were refused"
        return

    assert not np.isinf(numbers).any()
    for written, respelled, is_number in zip(values, table.text("x"), table.matches("x", NUMBER), strict=True):
        assert not is_number or digits(written) == digits(respelled)
