import pytest

from flagfall.errors import InputError
from flagfall.hours.files import read_panel, read_subsidies
from flagfall.hours.settings import PanelFiles, SubsidyFiles
from flagfall.study.settings import Settings

from support.hours import HEADER


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,2021-03-02,7,0,0,1,0,0,9", "morning_hours is over 6"),
        ("a,2021-03-02,1.5,0,0,1,0,0,9", "not a whole number"),
        ("a,2021-03-02,1,0,0,-1,0,0,9", "negative"),
        ("a,2021-03-02,1,0,0,0,2,0,9", "afternoon_orders but no afternoon_hours"),
        ("a,2021-03-01,1,0,0,1,0,0,9", "are repeated"),
        ("a,2021-03-02,,0,0,1,0,0,9", "missing"),
        ("a,2021-03-02,1,0,0,1,0,0,", "no fares"),
        ("a,2021-03-02,two,0,0,1,0,0,9", "not a number"),
    ],
)
def test_a_faulty_panel_row_is_named(tmp_path, row, cause):
    (tmp_path / "days.csv").write_text(f"{HEADER}\na,2021-03-01,1,0,0,1,0,0,9\n{row}\n")
    with pytest.raises(InputError, match=f"days.csv, line 3.*{cause}"):
        read_panel(PanelFiles(files="days.csv"), tmp_path, Settings().inputs)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,period,subsidy\n2021-03-01,noon,1\n", "line 2: the period is unknown"),
        ("date,period,subsidy\n2021-03-01,night,-1\n", "negative"),
        ("date,period,subsidy\n2021-03-01,night,1\n2021-03-01,3,2\n", "line 3.*are repeated"),
        ("date,period,bonus\n2021-03-01,night,1\n", r"no column for subsidy.*hours\.subsidies\.columns"),
        ("date,period,subsidy\n", "no rows"),
        (None, "cannot be opened"),
    ],
)
def test_a_faulty_table_of_subsidies_is_refused(tmp_path, text, cause):
    if text:
        (tmp_path / "offers.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_subsidies(SubsidyFiles(files="offers.csv"), tmp_path, Settings().inputs)
