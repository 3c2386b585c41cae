"""Ways to state a cohort give one result, and show whose file is whose."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids_trees import SIDES
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import AFFINE, random_adjacency, save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.people.matching import read_people

QUICK = {"band_edges": [20], "permutations": 50, "group_by": "group"}
FLAGS = ["--band-edges", 20, "--permutations", 50, "--group-by", "group"]
ROWS = pd.DataFrame({"participant_id": range(1, 13), "group": np.repeat(["control", "patient"], 6)})
VOLUMES = [smooth_volume(n) * np.where(SIDES < 0, 1 + (n > 6), 1) for n in range(1, 13)]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    return [save_volume(folder / f"ssub-{n}_con.nii", v) for n, v in enumerate(VOLUMES, 1)]


@pytest.fixture(scope="module")
def right(blob, files):
    return ngf.group_analysis(blob, ROWS.assign(file=files), **QUICK)


def test_joined_by_name_by_a_pattern_and_from_a_stack(blob, files, right, tmp_path):
    assert (
        right.tests.query("measure == 'li' and contrast == 'patient - control'")["effect"] > 0.3
    ).all()
    mixed, pattern = (
        ROWS.sample(frac=1, random_state=0),
        str(files[0].parent / "*-{participant_id}_*"),
    )
    stack = save_volume(tmp_path / "all.nii.gz", np.stack([VOLUMES[n] for n in mixed.index], -1))
    for images in sorted(files), pattern, stack:
        found = ngf.group_analysis(blob, images, table=mixed, **QUICK)
        pd.testing.assert_frame_equal(found.tests, right.tests)
    found = ngf.group_analysis(blob, mixed.assign(file=pattern), **QUICK)
    pd.testing.assert_frame_equal(found.tests, right.tests)
    listed = ngf.group_analysis(blob, files, band_edges=[20], permutations=50)
    again = listed.refit(mixed, group_by="group", permutations=50)
    assert np.allclose(again.tests["t"], right.tests["t"], atol=1e-4)


def test_a_stack_that_names_its_maps_is_joined_by_those_names(tmp_path):
    names = [f"area{number}_{side}" for number in range(10) for side in "LR"]
    graph = ngf.matrix_graph(random_adjacency(0, 20, 0.4), regions=pd.DataFrame({"name": names}))
    values = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 20)), columns=names)
    wide = values.assign(participant_id=ROWS["participant_id"])[::-1]
    wide.to_csv(tmp_path / "wide.csv", index=False)
    wide.set_index("participant_id").rename_axis("PTID").to_csv(tmp_path / "other.csv")
    wide.set_index("participant_id").T.rename_axis("name").to_csv(tmp_path / "long.csv")
    parcels = nib.cifti2.ParcelsAxis.from_brain_models(
        [
            (name, nib.cifti2.BrainModelAxis.from_surface([number], 20, "CortexLeft"))
            for number, name in enumerate(names)
        ]
    )
    for labels, rows in (
        ([f"sub-{n:02d}" for n in wide["participant_id"]], ROWS),
        ([f"#{n}" for n in range(1, 13)], ROWS[::-1]),
    ):
        stack = nib.Cifti2Image(wide[names].to_numpy(), (nib.cifti2.ScalarAxis(labels), parcels))
        for images in stack, *tmp_path.iterdir():
            sources, people = read_people(graph, images, rows)
            read = {int(p): s.image.gather()[0] for p, s in zip(people.ids, sources, strict=True)}
            assert np.allclose([read[number] for number in range(1, 13)], values)
    few = read_people(graph, tmp_path / "wide.csv", ROWS.assign(participant_id=range(11, 23)))[1]
    assert sorted(few.ids) == ["11", "12"]
    with pytest.raises(ngf.InputError, match=r"12 map.s., and the table has 11 rows"):
        read_people(graph, stack, ROWS[1:])


def touched(folder, *names):
    return [save_volume(folder / name, VOLUMES[0]) for name in names]


@pytest.mark.parametrize(
    ("ids", "names"),
    [
        (["2", "20", "1"], ["2_fwhm20.nii", "20_fwhm20.nii", "1_fwhm20.nii"]),
        (["AD_01", "HC_01", "HC_11"], ["wAD01.nii", "wHC01.nii", "wHC11.nii"]),
        (["sub-2", "sub-1"], ["s02.feat/stats/cope1.nii", "s01.feat/stats/cope1.nii"]),
        (["002_S_0295", "002_S_0413"], ["sub-002S0295_pet.nii", "sub-002S0413_pet.nii"]),
        (["aMCI01", "mTBI01", "HC01"], ["aMCI01.nii", "mTBI01.nii", "HC01.nii"]),
        (["1", "2"], ["01_ses-2.nii", "02_ses-1.nii"]),
    ],
)
def test_ids_are_found_in_names(blob, tmp_path, ids, names):
    images = touched(tmp_path, *names)
    sources, people = read_people(blob, images, pd.DataFrame({"participant_id": ids[::-1]}))
    assert people.ids == ids and [source.files[0] for source in sources] == list(map(str, images))


@pytest.mark.parametrize(
    ("ids", "names", "cause"),
    [
        (["1", "2"], ["AD_01.nii", "HC_01.nii", "AD_02.nii"], "would be 1's one map"),
        (["1", "2", "3"], ["s1_v2.nii", "s3_v3.nii"], "could be 1's or 2's"),
        (["1", "1", "2"], ["sub-1_a.nii", "sub-2_a.nii"], "fits lines"),
        (["a", "b"], ["1.nii", "2.nii"], "no image is named after any"),
    ],
)
def test_an_ambiguous_join_is_refused(blob, tmp_path, ids, names, cause):
    with pytest.raises(ngf.InputError, match=cause):
        read_people(blob, touched(tmp_path, *names), pd.DataFrame({"participant_id": ids}))


def test_sessions_find_their_rows_or_become_a_column(blob, tmp_path):
    images = touched(tmp_path, *(f"wsub-{n}_ses-{s}_con.nii" for n in (1, 2) for s in ("02", "01")))
    long = {"participant_id": [1, 1, 2, 2], "session": [1, 2, 1, 2], "age": [10, 11, 20, 21]}
    people = read_people(blob, images, pd.DataFrame(long))[1]
    assert people.tables[0].numbers("age").tolist() == [11, 10, 21, 20]
    assert read_people(blob, images, ROWS[:2])[1].tables[0].text("ses") == ["02", "01"] * 2
    with pytest.raises(ngf.InputError, match="Several images are sub-1's"):
        read_people(blob, images)


def test_files_of_other_people(blob, files, tmp_path):
    with pytest.raises(ngf.InputError, match=r"named after someone else.*ssub-10_con"):
        read_people(blob, ROWS.assign(file=sorted(files)))
    plain = touched(tmp_path, *(f"{n}_zstat.nii" for n in range(1, 13)))
    with pytest.raises(ngf.InputError, match="named after someone else"):
        read_people(blob, ROWS.assign(file=sorted(plain)))
    shifted = read_people(blob, ROWS.assign(file=files, participant_id=range(12)))[1]
    assert "Check that the rows are right" in shifted.warnings[0]
    assert not read_people(blob, ROWS.assign(file=files, participant_id=list("abcdefghijkl")))[
        1
    ].warnings


def test_what_was_understood_is_shown_first_and_kept(run, blob_file, files, tmp_path):
    rows = pd.concat([ROWS[1:], pd.DataFrame({"participant_id": [77], "group": ["patient"]})])
    rows = rows.assign(age=[-9999, *range(20, 31)], site=["011", "023"] * 6)
    rows.to_excel(people := tmp_path / "people.xlsx", index=False)
    out, words = tmp_path / "out", ["group", blob_file, *files, "--table", people, *FLAGS]
    shown = run(*words, "--covariates", "age", "-o", out, "--dry-run").out
    assert not out.exists() and "ssub-12_con.nii" in shown
    lines = [
        "tested: 10 of 11 people",
        "left out, no image: 1 person [77]",
        "left out, no row: 1 file [ssub-1_con.nii]",
        "left out, no age: 1 person [2]",
        "group: groups: control (4), patient (6)",
        "age: covariate, as a quantity from 20 to 29",
        "patient minus control, so positive is higher in patient; n = 10",
    ]
    said = run(*words, "--covariates", "age", "-o", out, "-w", tmp_path / "work")
    assert said.err.count("-9999 in the column age") == 1
    for text in shown, said.out, run("info", out).out:
        assert all(line in text for line in lines)
    assert all(line.split(" [")[0] in (out / "report.html").read_text() for line in lines)
    assert "The difference patient − control (n = 10):\n- Where:" in run("info", out).out
    design, measures = table(out / "design.tsv"), table(out / "measures.tsv").query("band == 1")
    assert design["left_out"].dropna().tolist() == ["no age", "no image", "no row"]
    weighted = design.merge(measures).eval("li * `weight of patient - control`").sum()
    tests = table(out / "tests.tsv").query("measure == 'li' and contrast == 'patient - control'")
    assert weighted == pytest.approx(tests["effect"].iloc[0], abs=1e-6)
    assert "as a quantity" in json.loads((out / "design.json").read_text())["age"]["Description"]
    refit = "--from", out, "--table", people, "--covariates", "site"
    again = run("group", *refit, "-o", out / "b", "--dry-run").out
    assert "site: covariate, as categories: 011 (6), 023 (5)" in again


def test_an_image_in_the_graph_s_place_gets_the_command(run, files, tmp_path):
    assert "`ngf graph cortex --template" in run.fails("analyze", *files, "-o", tmp_path / "out")
    assert "lower --min-coverage" in run.fails("group", *files, "-o", tmp_path / "out")
    with pytest.raises(ngf.InputError, match="a graph must come first"):
        ngf.group_analysis(nib.Nifti1Image(VOLUMES[0], AFFINE), files)


def network_cohort(people, rows, columns, regions, spelling="{}", unit=(1, 0)):
    """One simulated cohort on a connectome, with everything listed in some order."""
    random, names = (
        np.random.default_rng(0),
        np.array([f"{s}a{n}" for n in range(12) for s in "LR"]),
    )
    matrix = pd.DataFrame(random_adjacency(0, 24, 0.4), names, names).iloc[rows, columns]
    graph = ngf.matrix_graph(matrix, regions=pd.DataFrame({"name": names[regions]}))
    maps = [pd.Series(random.normal(size=24), names).iloc[columns] for _ in range(12)]
    cohort = ROWS.assign(age=unit[0] * random.uniform(20, 60, 12) + unit[1])
    cohort = cohort.assign(participant_id=list(map(spelling.format, range(1, 13))))
    cohort["file"] = pd.Series(maps, dtype=object)
    networks = pd.DataFrame({"name": names, "network": np.repeat(["x", "y"], 12)}).iloc[rows]
    cohort = cohort.iloc[people, np.argsort(columns[:4])]
    options = {"covariates": "age", "regions": [networks], "frame": ngf.meyer_frame(2, 2)}
    found = ngf.group_analysis(graph, cohort, group_by="group", permutations=50, **options)
    keys, values = ["measure", "contrast", "region", "band"], ["effect", "t", "df", "p", "p_study"]
    return found.tests.set_index(keys)[values].sort_index(), found.effects["p"]


@pytest.fixture(scope="module")
def as_listed():
    return network_cohort(list(range(12)), *[list(range(24))] * 3)


@settings(max_examples=10)
@given(
    st.permutations(range(12)),
    st.tuples(*[st.permutations(range(24))] * 3),
    st.sampled_from(["{}", "sub-{}", "sub-{:03d}", "Subject_{:02d}", "P{}", "{}.0"]),
    st.sampled_from([(1, 0), (365.25, 0), (1e-6, 0), (1e6, 0), (-1, 2024)]),
)
def test_no_result_depends_on_order_spelling_or_units(as_listed, people, orders, spelling, unit):
    tests, spectrum = network_cohort(people, *orders, spelling, unit)
    pd.testing.assert_frame_equal(tests, as_listed[0], atol=2e-3, rtol=1e-3)
    assert spectrum.tolist() == as_listed[1].tolist()


def test_a_pattern_keeps_to_whole_ids_and_a_folder_tells_the_session(blob, tmp_path):
    touched(tmp_path, "sub-10_con.nii", "sub-02_con.nii", "sub-3.nii")
    sources, people = read_people(blob, str(tmp_path / "sub-{participant_id}*.nii"), ROWS[:3])
    assert [source.stem for source in sources] == ["sub-02_con", "sub-3"]
    assert people.left_out == {"1": "no image"}
    images = touched(tmp_path, "sub-1/ses-1/con.nii", "sub-2/ses-2/con.nii")
    assert read_people(blob, images, ROWS[:2].assign(ses=2))[1].ids == ["2"]
    assert (
        len(read_people(blob, touched(tmp_path, "sub-cortical/a.nii", "sub-cortical/b.nii"))[0])
        == 2
    )
