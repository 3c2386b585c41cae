"""Tables and JSON as people and spreadsheets save them."""

import numpy as np
import pytest
from bids_trees import participant_rows
from hypothesis import given
from hypothesis import strategies as st

import neurograph_frames as ngf
from neurograph_frames.io.tables.atlas_labels import read_label_table
from neurograph_frames.io.tables.table import read_table
from neurograph_frames.io.text import read_text
from neurograph_frames.measures.events import read_onsets
from neurograph_frames.model.options import Model
from neurograph_frames.model.study import read_traits
from neurograph_frames.signals.source import read_sidecar

ROWS = [
    ["onset", "duration", "trial_type"],
    ["0.5", "1", "gö"],
    ["12.25", "n/a", "stop"],
    ["30", "1", "gö"],
]


def written(folder, text, encoding="utf-8", name="t.tsv"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from("\t;,"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["{}", " {} ", '"{}"']),
    st.sampled_from([str, str.upper, str.title]),
    st.booleans(),
    st.booleans(),
)
def test_events_in_any_dialect_read_the_same(
    tmp_path_factory, encoding, separator, end, cell, case, commas, untidy
):
    rows = [[case(name) for name in ROWS[0]], *ROWS[1:]]
    if commas and separator != ",":
        rows = [[value.replace(".", ",") for value in row] for row in rows]
    lines = [
        separator.join(cell.format(value) for value in row) + separator * untidy for row in rows
    ]
    if untidy:
        lines = ["Run one", "", *lines[:2], separator * 3, *lines[2:], ""]
    onsets = read_onsets(written(tmp_path_factory.mktemp("t"), end.join(lines), encoding))
    assert {name: values.tolist() for name, values in onsets.items()} == {
        "gö": [0.5, 30],
        "stop": [12.25],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset\tx\n1,234\ta\n", "line 2.*not clearly a number"),
        ("onset;x\n1,5;a\n1.234;b\n", "not clearly a number"),
        ("onset;x\n1.234;0,5\n", "not clearly a number"),
        ("onset,x\n1,5,a\n", "3 values for 2 columns"),
        ("onset\tOnset\n1\t2\n", "same name"),
        ("onset\n00:01:30\n", "not clearly a number"),
        ("start\tend\n1\t2\n", "no header line with the column onset"),
        ('onset\tx\n1\t"a\n2\tb\n3\tc\n', "quote"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_ambiguous_tables_are_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(ngf.InputError, match=f"t.tsv.*{cause}"):
        read_onsets(written(tmp_path, text))


def test_invisible_differences_do_not_split_a_trial_type(tmp_path):
    assert list(read_onsets(written(tmp_path, "onset\ttrial_type\n1\tgo on\n2\tgo\xa0on\n"))) == [
        "go on"
    ]
    (tmp_path / "t.tsv").write_bytes(
        "onset\ttrial_type\n1\tgö\n".encode() + "2\tgö\n".encode("cp1252")
    )
    with pytest.raises(ngf.InputError, match="Save it as UTF-8"):
        read_onsets(tmp_path / "t.tsv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    ["id,group,x\nÉ,É,0,25\n", "id\tgroup\nÄÖÜ\tÄÖÜ\nÄÖÜ\t°C\n", "id\n€\n", "id;x\n±µ°;§§§\n"],
)
def test_short_tables_with_many_accents_keep_their_letters(tmp_path, text, encoding):
    assert read_text(written(tmp_path, text, encoding)) == text


def test_json_that_is_not_unicode_is_refused_with_the_remedy(tmp_path):
    written(tmp_path, '{"InstitutionName": "Malmö"}', "cp1252", "a.json")
    with pytest.raises(ngf.InputError, match=r"a\.json.*Save it as UTF-8"):
        read_sidecar(tmp_path / "a.nii")


def test_commas_in_names_and_numbers_are_not_taken_for_the_separator(tmp_path):
    table = read_table(written(tmp_path, "id;weight, kg\n1;70,5\n2;61,2\n"))
    assert table.numbers("weight, kg").tolist() == [70.5, 61.2]


def test_motion_files_without_a_header(tmp_path):
    table = read_table(written(tmp_path, "  1.0e-03  -2.5\n   3  4\n"))
    assert np.array_equal([table.numbers("1"), table.numbers("2")], [[1e-3, 3], [-2.5, 4]])


def test_participants_match_however_their_labels_were_saved(tmp_path):
    file = written(
        tmp_path,
        "Participant ID;Group;Age\r\n1;patient;70,5\r\n02; control ;61\r\nSub-10;control;n/a\r\n",
        "utf-16",
    )
    with pytest.warns(ngf.AnalysisWarning, match="sub-10"):
        design, _ = read_traits(
            participant_rows(file, ["01", "02", "10"]), Model(group_by="group", covariates=["age"])
        )
    assert design == {
        "sub-01": {"group": "patient", "age": 70.5},
        "sub-02": {"group": "control", "age": 61},
    }


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("01\ta\t1\n1\tb\t2", "Spell one person one way"),
        ("01\ta\t1\n01\tb\t2", "ambiguous"),
        ("01\tAD\t1\n02\tad\t2", "Spell it one way"),
        ("01\ta\t89+\n02\tb\t2", "not clearly a number"),
    ],
)
def test_ambiguous_participants_are_refused(tmp_path, rows, cause):
    with pytest.raises(ngf.InputError, match=cause):
        file = written(tmp_path, f"participant_id\tgroup\tage\n{rows}")
        read_traits(
            participant_rows(file, ["01", "02"]), Model(group_by="group", covariates=["age"])
        )


def test_label_tables_name_seeds_and_networks(tmp_path):
    written(tmp_path, "Index;Name;Network\n1;V1;visual\n2;M1;\n", "utf-8-sig", "atlas.tsv")
    assert read_label_table(tmp_path / "atlas.tsv", ()) == {1: ("V1", "visual"), 2: ("M1", None)}


def test_sidecars_in_other_encodings_and_cases(tmp_path):
    written(tmp_path, '{\r\n"repetitiontime ": 2.5}', "utf-16", "a.json")
    assert read_sidecar(tmp_path / "a.nii") == {"RepetitionTime": 2.5}
    for text, cause in (
        ('{"RepetitionTime": 2,5}', "not valid JSON"),
        ('{"a": 1, "a": 2}', "twice"),
        ("[]", "one object"),
    ):
        written(tmp_path, text, name="a.json")
        with pytest.raises(ngf.InputError, match=f"a.json.*{cause}"):
            read_sidecar(tmp_path / "a.nii")
