from decimal import Decimal, localcontext
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from depthline.records import numbers


@given(st.from_regex(r"([0-9]{1,24}(\.[0-9]{0,22})?|\.[0-9]{1,22})([eE][+-]?[0-9]{1,2})?", fullmatch=True))
def test_a_number_is_read_exactly_or_refused_by_a_named_limit(text):
    units = Fraction(Decimal(text)) * 10**18
    if units.denominator == 1 and units < 10**38:
        assert numbers.parse(text) == units
    else:
        with pytest.raises(ValueError, match="over the limit of"):
            numbers.parse(text)


@given(st.integers(0, 10**38 - 1))
def test_units_become_a_decimal_and_come_back_at_any_precision(units):
    with localcontext(prec=3):
        number = numbers.to_decimal(units)
    assert Fraction(number) * 10**18 == units
    assert numbers.parse(str(number)) == units


def test_spellings_of_one_number_are_one_number():
    assert {numbers.parse(same) for same in (100, "100", "100.0", "0100.", "1e2", "1000E-1")} == {
        100 * 10**18
    }
    assert str(numbers.to_decimal(100 * 10**18)) == "100"


@pytest.mark.parametrize(
    "value",
    ["", ".", "e5", "-1", "+1", " 1", "1\n", "1_0", "1,5", "1.2.3", "NaN", "²", "٣", -1, 1.5, True, None],
)
def test_anything_else_is_refused(value):
    with pytest.raises(ValueError, match="not an exact number"):
        numbers.parse(value)


def test_a_million_digits_are_refused_at_once():
    with pytest.raises(ValueError, match="limit of 100 characters"):
        numbers.parse("1" * 1_000_000 + "x")
