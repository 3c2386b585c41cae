"""ITK's transforms in each of their file formats, against SimpleITK."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

import neurograph_frames as ngf
from neurograph_frames.io.transforms import LEVEL, TILT, pull_points

FLIP = np.array([-1.0, -1, 1])
POINTS = np.random.default_rng(0).uniform(-60, 60, (300, 3))


def moved(transform):
    return np.array([transform.TransformPoint(point) for point in POINTS * FLIP]) * FLIP


def pulled(file, inverse=False):
    return pull_points(POINTS, [(str(file), inverse)], None, None)


def linear(kind, seed):
    random = np.random.default_rng(seed)
    centre, shift = random.uniform(-30, 30, (2, 3)).tolist()
    angles, versor = random.uniform(-3, 3, 3).tolist(), random.normal(size=4)
    versor = (versor / np.linalg.norm(versor)).tolist()
    if kind == "euler zyx":
        transform = sitk.Euler3DTransform(centre, *angles, shift)
        transform.SetComputeZYX(True)
        return transform
    matrix = (np.eye(3) + random.uniform(-0.3, 0.3, (3, 3))).ravel().tolist()
    scale = sitk.ScaleTransform(3, random.uniform(0.5, 2, 3).tolist())
    scale.SetCenter(centre)
    return {
        "euler": sitk.Euler3DTransform(centre, *angles, shift),
        "affine": sitk.AffineTransform(matrix, shift, centre),
        "versor": sitk.VersorTransform(versor, centre),
        "versor rigid": sitk.VersorRigid3DTransform(versor, shift, centre),
        "similarity": sitk.Similarity3DTransform(1.3, versor, shift, centre),
        "translation": sitk.TranslationTransform(3, shift),
        "scale": scale,
    }[kind]


def warp():
    field = sitk.GetImageFromArray(np.random.default_rng(1).normal(0, 4, (5, 6, 7, 3)), True)
    field.SetOrigin([40, -45, -30])
    field.SetSpacing([14, 17, 20])
    turn = nib.eulerangles.euler2mat(0.2, -0.1, 0.3) * [-1, 1, 1]
    field.SetDirection(turn.ravel().tolist())
    return field


KINDS = [
    "euler",
    "euler zyx",
    "affine",
    "versor",
    "versor rigid",
    "similarity",
    "translation",
    "scale",
]


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 999), extension=st.sampled_from([".txt", ".tfm", ".mat", ".h5"]))
def test_linear_transforms_and_their_inverses(tmp_path_factory, kind, seed, extension):
    transform, file = linear(kind, seed), tmp_path_factory.getbasetemp() / f"linear{extension}"
    sitk.WriteTransform(transform, file)
    assert np.allclose(pulled(file), moved(transform), atol=1e-4)
    assert np.allclose(pull_points(moved(transform), [(file, True)], None, None), POINTS, atol=1e-4)


@pytest.mark.parametrize("extension", [".txt", ".h5"])
def test_a_composite_acts_from_its_last_transform_to_its_first(tmp_path, extension):
    transform = sitk.CompositeTransform([linear(KINDS[seed % 5], seed) for seed in range(12)])
    sitk.WriteTransform(transform, file := tmp_path / f"all{extension}")
    assert np.allclose(pulled(file), moved(transform), atol=1e-4)
    assert np.allclose(pulled(file, inverse=True), moved(transform.GetInverse()), atol=1e-4)


def test_oblique_warps_alone_and_in_a_composite(tmp_path):
    sitk.WriteImage(warp(), tmp_path / "warp.nii.gz")
    alone = sitk.DisplacementFieldTransform(warp())
    both = sitk.CompositeTransform([linear("euler", 0), alone])
    assert 0.1 < (moved(alone) == POINTS).all(axis=1).mean() < 0.9
    assert np.allclose(pulled(tmp_path / "warp.nii.gz"), moved(alone), atol=1e-3)
    for transform in alone, both:
        sitk.WriteTransform(transform, tmp_path / "warp.h5")
        assert np.allclose(pulled(tmp_path / "warp.h5"), moved(transform), atol=1e-4)
    with pytest.raises(ngf.InputError, match="cannot be inverted"):
        pulled(tmp_path / "warp.h5", inverse=True)


def test_a_warp_whose_intent_puts_its_vectors_in_ras(tmp_path):
    sitk.WriteImage(warp(), tmp_path / "lps.nii")
    image = nib.load(tmp_path / "lps.nii")
    image.header["intent_code"] = 1006
    image.to_filename(tmp_path / "ras.nii")
    read = sitk.DisplacementFieldTransform(
        sitk.ReadImage(tmp_path / "ras.nii", sitk.sitkVectorFloat64)
    )
    assert np.allclose(pulled(tmp_path / "ras.nii"), moved(read), atol=1e-3)


@given(st.permutations(range(3)), st.lists(st.sampled_from([1, -1]), min_size=3, max_size=3))
def test_levelling_does_not_depend_on_how_the_t1w_is_stored(tmp_path_factory, axes, flips):
    level = nib.affines.from_matvec(np.diag([-1, -2, 3.0]), [9, 8, -7])
    oblique = level.copy()
    oblique[:3, :3] = nib.eulerangles.euler2mat(0.1, 0.05, 0.2) @ level[:3, :3]
    file = str(tmp_path_factory.getbasetemp() / "T1w.nii")
    image = nib.Nifti1Image(np.zeros((4, 5, 6)), oblique)
    image.as_reoriented(np.column_stack([axes, flips])).to_filename(file)
    there, back = (nib.affines.apply_affine(affine, POINTS) for affine in (level, oblique))
    assert np.allclose(pull_points(there, [(file, LEVEL)], None, None), back, atol=1e-3)
    assert np.allclose(pull_points(back, [(file, TILT)], None, None), there, atol=1e-3)


def test_transforms_that_are_not_read_are_named(tmp_path):
    sitk.WriteTransform(sitk.BSplineTransform(3), tmp_path / "spline.h5")
    sitk.WriteTransform(linear("euler", 0), tmp_path / "one.txt")
    (tmp_path / "motion.txt").write_text(2 * (tmp_path / "one.txt").read_text())
    (tmp_path / "reg.lta").write_text("type = 1\nnxforms = 1\n")
    (tmp_path / "a.aff12.1D").write_text("1 0 0 0 0 1 0 0 0 0 1 0\n")
    causes = {
        "spline.h5": "BSpline",
        "motion.txt": "2 transforms",
        "reg.lta": "lta_convert",
        "a.aff12.1D": "AFNI",
    }
    for name, cause in causes.items():
        with pytest.raises(ngf.InputError, match=cause) as caught:
            pulled(tmp_path / name)
        assert "damaged" not in str(caught.value)
