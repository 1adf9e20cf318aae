import pytest
from hypothesis import given
from hypothesis import strategies as st

from flagfall.report import words
from flagfall.report.results import Results
from flagfall.study.settings import Settings

from support.stored_results import results


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234.56, "1,235"), (12.345, "12.3"), (-0.012345, "−0.0123"), (7, "7"), (None, "–"), (float("nan"), "–")],
)
def test_a_number_has_three_significant_digits(value, text):
    assert words.number(value) == text


def test_what_rounds_to_zero_has_no_sign():
    assert words.number(-0.001, 2, signed=True) == "0.00"
    assert words.percent(0.04, signed=True) == "+0.04%"


@given(st.floats(-1e12, 1e12).filter(lambda value: abs(value) > 1e-4))
def test_a_number_reads_back_within_half_a_percent(value):
    assert float(words.number(value).replace(",", "").replace("−", "-")) == pytest.approx(value, rel=0.0051)


def test_a_long_list_is_cut_and_counted():
    assert words.listed("a") == "a"
    assert words.listed("abc") == "a, b and c"
    assert words.listed("abcde", most=2) == "a, b and 3 more"


def test_the_sign_comes_before_the_currency():
    assert results().money(-12.5) == "−$12.50"
    lettered = Results.from_frames(Settings(city={"currency": "SGD"}), {})
    assert lettered.money(1200.0, signed=True) == "+SGD\N{NO-BREAK SPACE}1,200"
