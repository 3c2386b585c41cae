"""Tables of people and regions as spreadsheets, pandas and R save them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neurograph_frames as ngf
from neurograph_frames.io.tables.table import as_table, read_table
from neurograph_frames.people.columns import read_categories, read_covariate, read_quantity
from neurograph_frames.people.participants import people_table

PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{number:02d}" for number in range(1, 9)],
        "icv": [1234567.5, 1500000, 987654.25, 1300000, 1400100, 1250000, 1350000, 1450000],
        "score": [1.234, 987, 0.5, 12, 3.25, 100, 250, 600],
        "group": ["très grave", "control"] * 4,
    }
)


def written(folder, text, name="t.csv"):
    (folder / name).write_text(text)
    return folder / name


def assert_is_the_clean_table(table):
    assert table.text("participant_id") == PEOPLE["participant_id"].tolist()
    assert read_categories(table, "group") == PEOPLE["group"].tolist()
    for name in "icv", "score":
        assert read_covariate(table, name) == PEOPLE[name].tolist()


@given(
    st.sampled_from("\t;,"),
    st.sampled_from([(".", ""), (".", ","), (",", "."), (",", "\xa0"), (".", "'"), (",", "")]),
    st.sampled_from(["", "Subject list\n", "Cohort A, exported 2024\n\n", "Cohort{s}{s}{s}\n"]),
    st.booleans(),
)
def test_people_in_any_locale_read_the_same(tmp_path_factory, separator, marks, title, has_gaps):
    local = str.maketrans({".": marks[0], ",": marks[1]})
    rows = PEOPLE.assign(
        **{n: PEOPLE[n].map("{:,}".format).str.translate(local) for n in ("icv", "score")}
    )
    end = f"\n{separator * 3}\n" if has_gaps else "\n"
    text = title.format(s=separator) + rows.to_csv(sep=separator, index=False, lineterminator=end)
    assert_is_the_clean_table(people_table(written(tmp_path_factory.mktemp("t"), text)))


@pytest.mark.parametrize("name", ["t.xlsx", "t.ods"])
def test_workbooks_with_a_title_and_a_sheet_of_notes(tmp_path, name):
    with pd.ExcelWriter(tmp_path / name) as book:
        pd.DataFrame({"notes": ["Scanned in May"]}).to_excel(book, sheet_name="About", index=False)
        title = pd.DataFrame([["Our cohort"], [None]]).reindex(columns=range(4))
        rows = pd.DataFrame([PEOPLE.columns, *PEOPLE.to_numpy()])
        whole = pd.concat([title, rows])
        whole.to_excel(book, sheet_name="People", index=False, header=False, startcol=1)
    assert_is_the_clean_table(people_table(tmp_path / name))
    with pd.ExcelWriter(tmp_path / name) as book:
        for sheet in "old", "new":
            PEOPLE.to_excel(book, sheet_name=sheet)
    with pytest.raises(ngf.InputError, match="'old' and 'new' could each be the table"):
        people_table(tmp_path / name)


def test_a_number_that_a_spreadsheet_made_a_date_is_named(tmp_path):
    scores = [datetime.date(2024, 5, 1), *PEOPLE["score"][1:]]
    PEOPLE.assign(score=scores).to_excel(tmp_path / "t.xlsx", index=False)
    with pytest.raises(ngf.InputError, match=r"line 2 has '2024-05-01.*It is a date"):
        read_covariate(people_table(tmp_path / "t.xlsx"), "score")


def column(cells, name="x"):
    return as_table(pd.DataFrame({name: cells}))


@pytest.mark.parametrize(
    ("name", "cells", "wanted", "said"),
    [
        ("x", "011 023 037 011 023 037", ["011", "023", "037"] * 2, "codes of 3 categories"),
        ("site_id", "11 23 37 40 52 11", ["11", "23", "37", "40", "52", "11"], "codes of 5"),
        ("x", "11 23 37 11 23 37", [11, 23, 37] * 2, "taken as a quantity"),
        ("x", "91 -9999 120 85", [91, None, 120, 85], "-9999 in the column x"),
        ("x", "21 999 34 85", [21, None, 34, 85], "999 in the column x"),
        ("x", "21 22 24 23 25 26 260", [21, 22, 24, 23, 25, 26, 260], "has the value 260"),
        ("x", "F M - F ?", ["F", "M", None, "F", None], "'-' and '.' in the column x"),
        ("x", "0.5 1 2 0 1 99", [0.5, 1, 2, 0, 1, 99], "has the value 99"),
        ("x", "20 31 48 60 -1 -4", [20, 31, 48, 60, -1, -4], "has the value -4 and -1"),
        ("x", "21y 34y ? 60y", [21, 34, None, 60], "'.' in the column x"),
        ("days_in_hospital", "3 14 5 9", [3, 14, 5, 9], None),
        ("x", "400 999 650 810", [400, 999, 650, 810], None),
        ("x", "21y 34y 9.5y 60y", [21, 34, 9.5, 60], None),
        ("x", "3T 1.5T 7T 3T 7T 3T", ["3T", "1.5T", "7T", "3T", "7T", "3T"], None),
        ("x", "+ - + -", ["+", "-", "+", "-"], None),
    ],
)
def test_a_covariate_s_type_and_every_guess_about_it(tmp_path, recwarn, name, cells, wanted, said):
    table = read_table(written(tmp_path, "\n".join([name, *cells.split()])), [name])
    if said is None:
        assert read_covariate(table, name) == wanted and not recwarn.list
    else:
        with pytest.warns(ngf.AnalysisWarning, match=said):
            assert read_covariate(table, name) == wanted


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("21y 300mo 34y 60y", "numbers in mo and in y"),
        ("2020-01-05 2020-03-07 2021-01-05", "holds dates"),
        ("1.012 987 1.230 950", "thousands or decimals"),
        ("1,012 987 1,230 950", "thousands or decimals"),
        ("0 350 1.234 45.678 640", "thousands or decimals"),
        ("21 - 34", "not clearly a number"),
    ],
)
def test_a_covariate_that_could_be_misread_is_refused(tmp_path, cells, cause):
    table = read_table(written(tmp_path, "\n".join(["x", *cells.split()])), ["x"])
    with pytest.raises(ngf.InputError, match=cause):
        read_covariate(table, "x")


def test_types_and_sidecars_decide(tmp_path):
    codes = [11, 23, 37, 40]
    assert read_covariate(column(pd.Categorical(codes)), "x") == list(map(str, codes))
    assert read_covariate(column(["1", "2", "3"] * 4), "x") == ["1", "2", "3"] * 4
    assert read_quantity(column([1.012, 987.0]), "x") == [1.012, 987]
    written(tmp_path, '{"site": {"Units": "mm"}, "x": {"Levels": {"11": "a"}}}', "t.json")
    rows = "".join(f"{code},{code},{code}\n" for code in codes)
    table = people_table(written(tmp_path, f"Subject ID,site,x\n{rows}"))
    assert read_covariate(table, "site") == codes
    assert read_covariate(table, "x") == table.text("participant_id") == list(map(str, codes))


@pytest.mark.parametrize(
    "title", ["Motion\n", "Motion of run 1\n", "Motion, run 1\n\n", "Motion{}\n"]
)
@pytest.mark.parametrize("separator", "\t;, ")
def test_a_title_above_a_table_of_which_no_column_is_known(tmp_path, title, separator):
    text = "a b\n1.5 2.5\n3.5 4.5\n".replace(" ", separator)
    table = read_table(written(tmp_path, title.format(separator) + text))
    assert np.array_equal([table.numbers("a"), table.numbers("b")], [[1.5, 3.5], [2.5, 4.5]])


def test_no_row_is_taken_for_a_title(tmp_path):
    twice = "participant_id,age\n1,20\nparticipant_id,age\n2,30\n"
    with pytest.raises(ngf.InputError, match="repeats the header"):
        people_table(written(tmp_path, twice))
    with pytest.raises(ngf.InputError, match="3 values for 2 columns"):
        read_table(written(tmp_path, "name,value\na_L,1,5\na_R,2,5\n"))


def test_row_numbers_and_numeric_ids_are_no_values(tmp_path):
    table = read_table(written(tmp_path, '"x"\n"1" 0.3\n"2" 0.4\n"3" 0.5\n'))
    assert table.names == ["x"] and table.numbers("x").tolist() == [0.3, 0.4, 0.5]
    for corner in "name", "", "Area":
        table = read_table(written(tmp_path, f"{corner},101,102\na_L,0.5,1\na_R,2,3\n"))
        assert table.names[-2:] == ["101", "102"] and len(table) == 2
    for text in (
        "Subject ID\na b\nc\n",
        ",age\na b,1\nc,2\n",
        "Subject list, 2020\nid,x\na b,1\nc,2\n",
    ):
        assert people_table(written(tmp_path, text)).text("participant_id") == ["a b", "c"]
