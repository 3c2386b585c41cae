"""Other programs' conventions are read, and what we write opens in theirs."""

import io
import json
import shutil
import sys
import zipfile

import nibabel as nib
import numpy as np
import openpyxl
import pandas as pd
import pytest
from bids_trees import ASEG, SPACE, describe
from boxes import GRAPH, QUICK, XYZ, image, noise, patch, people
from synthetic import save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.cli.ngf import main
from neurograph_frames.io.images.image import Volumes
from neurograph_frames.io.images.opening import open_image
from neurograph_frames.io.images.surfaces import Vertices
from neurograph_frames.io.tables.table import read_table, read_tsv, write_tsv

NAMES = "Back_L", "Back_R", "Front_L", "Front_R"
LABELS = 1 + (XYZ[..., 0] > 0) + 2 * (XYZ[..., 1] > 20)
CODES = 2001, 2002, 2101, 2102
ROWS = list(zip(range(1, 5), NAMES, CODES, strict=True))
TSV = "index\tname\n" + "".join(f"{n}\t{name}\n" for n, name, _ in ROWS)
TEXT = "".join(f"{n} {name} {code}\r\n" for n, name, code in ROWS)
XML = "".join(f"<label><index>{c}</index><name>{name}</name></label>" for _, name, c in ROWS)
FSL = "".join(f'<label index="{n - 1}" x="1">{name}</label>' for n, name, _ in ROWS)
CROPPED = (
    f"<atlas><header><type>Probabilistic</type></header><data>{FSL}"
    '<label index="4">Not in the image</label></data></atlas>'
)


def maps(count=6):
    random = np.random.default_rng(0)
    return [noise(random) for _ in range(count)]


@pytest.mark.parametrize(
    ("atlas", "name", "text", "is_coded"),
    [
        ("a.nii", "a.tsv", TSV.replace("name", "label"), False),
        ("tpl-A_res-02_atlas-B_dseg.nii", "tpl-A_atlas-B_dseg.tsv", TSV, False),
        ("sub-1/anat/sub-1_desc-b_dseg.nii", "desc-b_dseg.tsv", TSV, False),
        ("aal.nii.gz", "aal.nii.txt", TEXT, False),
        ("aal.nii.gz", "aal.nii.txt", TEXT, True),
        ("V4.nii", "V4.txt", "".join(f"FAG\t{name}\t{code}\n" for _, name, code in ROWS), True),
        ("AAL.nii", "AAL.xml", f"<atlas><data>{XML}</data></atlas>", True),
        ("fsl.nii", "fsl.xml", f"<atlas><data>{FSL}</data></atlas>", False),
        ("cropped.nii", "cropped.xml", CROPPED, False),
        (
            "lut.nii",
            "lut.txt",
            "# LUT\n" + "".join(f"{n} {a} 9 9 9 0\n" for n, a, _ in ROWS),
            False,
        ),
        ("tpl-A_atlas-B_dseg.nii", "tpl-A_dseg.tsv", TSV, None),
        ("mine.nii", "mine.txt", "Made with fslmaths on 3 May.\nSee the lab book.\n", None),
    ],
)
def test_an_atlas_finds_its_own_names_and_no_other_s(tmp_path, atlas, name, text, is_coded):
    (describe(tmp_path, "atlases") / atlas).parent.mkdir(parents=True, exist_ok=True)
    image(np.array(CODES)[LABELS - 1] if is_coded else LABELS).to_filename(tmp_path / atlas)
    (tmp_path / name).write_text(text)
    levels = np.array([[0, 0], [1, 1]]).ravel()[LABELS - 1]
    rows = people([one + 9 * levels for one in maps()])
    result = ngf.group_analysis(GRAPH, rows, regions=tmp_path / atlas, measures="level", **QUICK)
    means = result.levels.groupby("region")["level"].mean().round().drop("all").to_dict()
    assert means == (
        {"1": 0, "2": 0, "3": 9, "4": 9} if is_coded is None else {"Back": 0, "Front": 9}
    )


def test_spm_s_space_is_mni_but_no_other_version_of_it(tmp_path, fsaverage5):
    affine = nib.affines.from_matvec(6 * np.eye(3), [-87, -126, -72])
    values = np.random.default_rng(0).normal(size=(30, 37, 30))
    file = save_volume(tmp_path / "sub-1_space-IXI549Space_con.nii", values, affine)
    assert ngf.read_signals(fsaverage5, file).covered.all()
    mask = save_volume(tmp_path / f"tpl-{SPACE}_mask.nii", values > -9, affine)
    with pytest.raises(ngf.InputError, match="in space IXI549Space"):
        ngf.read_signals(ngf.voxel_graph(mask), file)


def test_hippunfold_2(data, tmp_path):
    (mesh,) = data.glob("cohorts/hippocampus/tpl-avg_space-canonical*.surf.gii")
    graph, values = ngf.surface_graph(mesh, mesh), np.random.default_rng(0).normal(size=(2, 7262))
    canvas = Vertices({"L": 7262, "R": 7262}, "Hippocampus")
    pair = canvas.write(tmp_path / "thickness", Volumes([values.ravel()], 1))
    sides = [
        nib.cifti2.BrainModelAxis.from_mask(np.ones(7262), f"Hippocampus{s}")
        for s in ("Left", "Right")
    ]
    dense = nib.Cifti2Image(
        values.reshape(1, -1), (nib.cifti2.ScalarAxis(["a"]), sides[0] + sides[1])
    )
    for source in pair, dense:
        signals = ngf.read_signals(graph, source)
        read = (signals.values + signals.band0())[:, 0]
        assert read == pytest.approx(values.ravel()[graph.anatomy.elements], abs=1e-5)
    assert nib.load(pair[1]).meta["AnatomicalStructurePrimary"] == "HippocampusRight"
    assert open_image(pair).canvas.structure == "Hippocampus"
    with pytest.raises(ngf.InputError, match="swapped"):
        open_image(shutil.copy(pair[1], tmp_path / "other_hemi-L.func.gii"))


@pytest.mark.parametrize(
    ("count", "encoding"), [(7262, "GZipBase64Binary"), (10242, "Base64Binary")]
)
def test_gifti_for_workbench_2_and_freesurfer(tmp_path, count, encoding):
    (file,) = Vertices({"L": count}).write(tmp_path / "t", Volumes([np.ones(count)], 1, freedom=7))
    (array,) = nib.load(file).darrays
    assert (array.intent, array.meta["intent_p1"]) == (0, "7")
    assert f'Encoding="{encoding}"' in file.read_text()


@pytest.fixture
def visits(tmp_path):
    """Two contrasts at two visits. The first has a patch, which rises with the visit's motion."""
    root, raw = describe(tmp_path / "glm", "nilearn"), describe(tmp_path / "raw", "raw")
    rows = [
        (f"sub-{n}", f"ses-0{s}", round(np.sin(3 * n + 7 * s * n), 2))
        for n in range(1, 8)
        for s in (1, 2)
    ]
    rows = pd.DataFrame(rows, columns=["participant_id", "session_id", "motion"])
    for seed, (person, session, _) in enumerate(rows.to_numpy()):
        for contrast, height in ("active", 9), ("null", 0):
            values = smooth_volume(2 * seed + bool(height), sigma=0)
            values[3:6, 4:8, 3:7] += height
            name = f"{person}_{session}_space-{SPACE}_contrast-{contrast}_stat-z_statmap.nii"
            save_volume(root / person / session / name, values)
    for person, own in rows.groupby("participant_id"):
        (raw / person).mkdir()
        own.iloc[::-1, 1:].to_csv(raw / person / f"{person}_sessions.tsv", sep="\t", index=False)
    rows.assign(session_id=[1, 2] * 7).to_csv(tmp_path / "visits.csv", index=False)
    return root, raw, rows, save_volume(tmp_path / f"tpl-{SPACE}_mask.nii", ASEG > 0)


def test_the_app_reads_sessions_and_joins_numbers_as_numbers(app, visits, tmp_path):
    (root, raw, rows, mask), out = visits, tmp_path / "out"
    app(root, out, "participant", "--graph", "cerebellum", "--cerebellum-mask", mask, "--bands", 2)
    model = "--within", "session", "--covariates", "motion", "--measures", "map"
    for given in ("-d", raw), ("--participants-file", tmp_path / "visits.csv"):
        app(root, out, "group", *model, *given)
        design = table(next(out.glob("group/*active*_design.tsv")))
        assert design["motion"].tolist() == rows["motion"].tolist()
    app(root, out, "group", "--measures", "map")
    assert min(len(table(file)) for file in out.glob("group/*func_foci.tsv")) == 0
    foci = pd.read_table(out / "group/cerebellum_foci.tsv")
    assert foci["x"].dtype.kind in "fi" and (foci["x"] < 0).all()


def test_names_that_are_numbers_load_again(tmp_path, no_figures):
    values = [one + 4 * patch(20) * (n % 2) * (1 + n // 16) for n, one in enumerate(maps(32))]
    columns = {"group": ["01", "02"] * 16, "visit": [10] * 16 + [20] * 16, "site": [*"1122"] * 8}
    rows = people(values, **columns).assign(participant_id=[f"{n % 16:03d}" for n in range(32)])
    rows["site"] = pd.Categorical(rows["site"])
    model = {"group_by": "group", "within": "visit", "covariates": "site", "regions": image(LABELS)}
    result = ngf.group_analysis(GRAPH, rows, **model, **QUICK)
    loaded = ngf.load_results(result.save(tmp_path))
    assert len(result.foci) and loaded.findings == result.findings
    for name in "foci", "tests", "measures", "design", "quality":
        one, other = (getattr(own, name).fillna(np.nan) for own in (loaded, result))
        pd.testing.assert_frame_equal(one, other, check_dtype=False, rtol=1e-5)
    assert "Coordinates are RAS" in json.loads((tmp_path / "foci.json").read_text())["Description"]


def test_a_header_stays_text(tmp_path):
    rows = pd.DataFrame({"=cmd()": [-1.5], "-/+": ["=1"], "mixed": np.array([-2.5], object)})
    text = write_tsv(tmp_path / "a.tsv", rows).read_text()
    assert text == "'=cmd()\t'-/+\tmixed\n-1.5\t'=1\t-2.5\n"
    assert read_tsv(tmp_path / "a.tsv").to_dict() == rows.to_dict()


def test_groups_in_other_scripts_on_a_latin_terminal(tmp_path, monkeypatch):
    names = ["Здоровые пожилые добровольцы " * 4 + "к", "阿尔茨海默病患者"]
    rows = people(
        [one + 4 * patch(20) * (n % 2) for n, one in enumerate(maps(16))], group=names * 8
    )
    for number, one in enumerate(rows["file"]):
        one.to_filename(tmp_path / f"{number}.nii")
    rows.assign(file=[f"{n}.nii" for n in range(16)]).to_csv(tmp_path / "a.csv", index=False)
    monkeypatch.setattr(sys, "stdout", terminal := io.TextIOWrapper(io.BytesIO(), "latin-1"))
    words = ngf.save_graph(GRAPH, tmp_path / "g.npz"), "--table", tmp_path / "a.csv", "--bands", 2
    words += "--group-by", "group", "--permutations", 200, "-o", tmp_path / "out"
    assert main(["group", *map(str, words)]) == 0
    terminal.flush()
    assert b"x, y, z = -22, " in terminal.buffer.getvalue()
    assert list(tmp_path.glob("out/contrast-AErCiHaiMo*VsZdorovye*_mapeffect.nii.gz"))
    drawn = "".join(file.read_text() for file in tmp_path.glob("out/figures/*.svg"))
    assert "AErCiHaiMo" in drawn and "Здоровые" in drawn and "患" not in drawn


def test_limits_come_before_the_memory(tmp_path):
    with pytest.raises(ngf.InputError, match="permutations exceed the limit"):
        ngf.group_analysis(GRAPH, people(maps()), permutations=10**9)
    with ngf.limit_resources(memory_mb=300), pytest.raises(ngf.InputError, match="permutations"):
        ngf.group_analysis(GRAPH, people(maps(30)), permutations=10**6)
    book = openpyxl.Workbook()
    book.active.append(["id"])
    book.active.append(["a"])
    book.active["Z1048576"].font = openpyxl.styles.Font(bold=True)
    book.save(tmp_path / "styled.xlsx")
    assert read_table(tmp_path / "styled.xlsx").columns == {"id": ["a"]}
    book.active["Z1048576"] = " "
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(ngf.InputError, match="row 1,048,576 and column 26"):
        read_table(tmp_path / "stray.xlsx")
    rows = '<t:table-row t:number-rows-repeated="1048575"/><t:table-row>'
    rows += '<t:table-cell t:number-columns-repeated="25"/><t:table-cell><p/></t:table-cell>'
    with zipfile.ZipFile(tmp_path / "stray.ods", "w") as archive:
        space = "urn:oasis:names:tc:opendocument:xmlns:table:1.0"
        archive.writestr(
            "content.xml", f'<t:table xmlns:t="{space}">{rows}</t:table-row></t:table>'
        )
    with pytest.raises(ngf.InputError, match="row 1,048,576 and column 26"):
        read_table(tmp_path / "stray.ods")
