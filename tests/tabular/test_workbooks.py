import io
import zipfile

import openpyxl
import pandas as pd
import pytest

import mcqueue as mq
from mcqueue.tabular.trace import read_trace

pytestmark = pytest.mark.filterwarnings("error::mcqueue.ResultWarning")

HEADER = ["arrival", "service", "patience"]


def page_of(*rows):
    page = openpyxl.Workbook().active
    for row in rows:
        page.append(row)
    return page


@pytest.fixture
def read(save):
    def trace(page, edit=(b"", b""), **options):
        page.parent.save(content := io.BytesIO())
        with zipfile.ZipFile(content) as old, zipfile.ZipFile(edited := io.BytesIO(), "w") as new:
            for name in old.namelist():
                new.writestr(
                    name, old.read(name).replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>").replace(*edit)
                )
        return read_trace(save(edited.getvalue(), "book.xlsx"), ["desk"], **options)

    return trace


@pytest.mark.parametrize("row", [["=A2+1", "=B2"], [1, "=B2"], [1, 1, "=C2"]])
@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>"])
def test_a_formula_that_was_never_worked_out_is_refused(read, row, stored):
    with pytest.raises(mq.InputError, match=r"row 3.*formula has no stored value"):
        read(page_of(HEADER, [0, 1, 2], row), (b"<v/>", stored))


def test_formulas_with_values_or_in_unused_columns_do_no_harm(read):
    assert read(page_of(HEADER, [0, "=2+5"]), (b"<v/>", b"<v>7</v>")).services == 7
    assert read(page_of([*HEADER, "note"], [0, 1, 2, "=1+1"])).services == 1
    empty_text = read(page_of(HEADER, [0, 1, '=""']), (b'<c r="C2">', b'<c r="C2" t="str">'))
    assert empty_text.patience == float("inf")


def test_a_hidden_sheet_is_read_only_by_name(read):
    page = page_of(HEADER[:2], [0, 1])
    hidden = page.parent.create_sheet("old")
    hidden.append(HEADER)
    hidden.append([0, 9, 9])
    hidden.sheet_state = "hidden"
    assert (read(page).services, read(page, sheet="old").services) == (1, 9)


def test_a_merged_cell_holds_for_all_its_rows(read):
    page = page_of(["Arrival"], HEADER, [0, 1, 3], [1, 1], [2, 1])
    page.merge_cells("A1:C1")
    page.merge_cells("C3:C5")
    assert read(page).patience.tolist() == [3, 3, 3]


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss"])
def test_a_time_may_pass_midnight(read, form):
    page = page_of(HEADER[:2], [23.5 / 24, 1], [24.5 / 24, 1])
    page["A2"].number_format = page["A3"].number_format = form
    assert read(page, time_unit="h").arrivals.tolist() == [23.5, 24.5]


@pytest.mark.parametrize("form", ["[$-en-US]h:mm", 'h:mm" hrs"'])
def test_hours_or_minutes_is_asked_whatever_the_format_says_besides(read, form):
    page = page_of(HEADER[:2], [0, 3.75 / 24])
    page["B2"].number_format = form
    with pytest.raises(mq.InputError, match="durations="):
        read(page, time_unit="min")


def test_durations_that_pandas_wrote_as_days_are_warned_of(tmp_path):
    frame, path = pd.DataFrame({"arrival": [0], "service": pd.to_timedelta([90], "s")}), tmp_path / "book.xlsx"
    frame.to_excel(path, engine="openpyxl")
    with pytest.warns(mq.ResultWarning, match=r"end the heading with \(days\)"):
        read_trace(path, ["desk"], time_unit="min")
    frame.rename(columns={"service": "service (days)"}).to_excel(path, engine="openpyxl")
    assert read_trace(path, ["desk"], time_unit="min").services == pytest.approx(1.5)
