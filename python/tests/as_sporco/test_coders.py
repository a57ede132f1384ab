"""Coders, beside SPORCO's."""

import numpy as np
import pytest
from both import CONVERGED, both, noise, ones_and_zeros

from ocdl.sporco import cuda
from ocdl.sporco.admm import cbpdn


def assert_alike(solver, theirs):
    X, their_X = solver.solve(), theirs.solve()
    rebuilt, their_rebuilt = solver.reconstruct(), theirs.reconstruct()
    stats, their_stats = solver.getitstat(), theirs.getitstat()
    assert (X.shape, X.dtype, rebuilt.shape) == (their_X.shape, their_X.dtype, their_rebuilt.shape)
    assert vars(solver.cri).items() <= vars(theirs.cri).items()
    assert X.shape[solver.cri.axisM] == solver.cri.M
    assert stats._fields == their_stats._fields and solver.timer.elapsed("solve") > 0
    assert np.allclose(solver.reconstruct(their_X), theirs.reconstruct(their_X), atol=1e-4)
    assert stats.ObjFun[-1] == pytest.approx(their_stats.ObjFun[-1], rel=1e-3)
    for name in (name for name in stats._fields if name.startswith("Reg")):
        assert getattr(stats, name)[-1] == pytest.approx(getattr(their_stats, name)[-1], rel=2e-2)
    assert stats.DFid[-1] == pytest.approx(their_stats.DFid[-1], rel=5e-2)


@pytest.mark.parametrize(
    ("D", "S", "axes", "options", "W"),
    [
        ((4, 4, 5), (14, 15), {}, {}, None),
        ((4, 4, 5), (14, 15, 2), {}, {"NonNegCoef": True}, None),
        ((4, 4, 5), (14, 15, 3), {"dimK": 0}, {"L1Weight": 1 + noise(1, 1, 3, 1, 5) ** 2}, None),
        ((4, 4, 3, 5), (14, 15, 3), {}, {"L1Weight": 0.5 + noise(14, 15, 1, 5) ** 2}, None),
        ((4, 4, 3, 5), (14, 15, 3, 2), {}, {"NoBndryCross": True}, None),
        ((4, 4, 1, 1, 5), (14, 15), {}, {"L1Weight": 2.0}, None),
        ((6, 4), (70,), {"dimN": 1}, {"L1Weight": 1 + noise(70, 4) ** 2}, None),
        ((6, 2, 4), (70, 2, 3), {"dimN": 1}, {}, None),
        ((4, 4, 5), (14, 15, 2), {}, {}, (14, 15, 2)),
        ((4, 4, 3, 5), (14, 15, 3), {}, {}, (14, 15)),
    ],
)
def test_coding(D, S, axes, options, W):
    D, S, W = noise(*D) / 4, noise(*S), W and ones_and_zeros(*W)
    name, mask = ("ConvBPDN", ()) if W is None else ("ConvBPDNMaskDcpl", (W,))
    made = both(f"admm.cbpdn.{name}")
    assert_alike(
        *(make(D, S, 0.3, *mask, make.Options(CONVERGED | options), **axes) for make in made)
    )


def test_the_default_lambda_is_sporcos():
    D, S = noise(4, 4, 5), noise(14, 15, 2)
    ours, theirs = (make(D, S).lmbda for make in both("admm.cbpdn.ConvBPDN"))
    assert ours == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "D", "S", "axes", "lmbda", "options"),
    [
        ("ConvElasticNet", (4, 4, 5), (14, 15, 2), {}, 0.3, {"NonNegCoef": True}),
        ("ConvElasticNet", (6, 2, 4), (70, 2), {"dimN": 1}, 0.0, {}),
        ("ConvBPDNJoint", (4, 4, 5), (14, 15, 3, 2), {}, 0.1, {"L21Weight": 1 + noise(5) ** 2}),
        ("ConvBPDNJoint", (4, 4, 5), (14, 15, 2), {"dimK": 0}, 0.0, {"NoBndryCross": True}),
        (
            "ConvBPDNJoint",
            (6, 4),
            (70, 5),
            {"dimN": 1, "dimK": 0},
            0.1,
            {"L1Weight": 1 + noise(70, 5, 4) ** 2},
        ),
        ("ConvBPDNJoint", (4, 4, 3, 5), (14, 15, 3), {}, 0.1, {}),
        ("ConvBPDNGradReg", (4, 4, 5), (14, 15, 2), {}, 0.3, {"NoBndryCross": True}),
        (
            "ConvBPDNGradReg",
            (6, 4),
            (70,),
            {"dimN": 1},
            0.3,
            {"GradWeight": np.arange(4.0)[::-1], "L1Weight": np.arange(4.0)[None]},
        ),
    ],
)
def test_other_penalties(name, D, S, axes, lmbda, options):
    D, S, made = noise(*D) / 4, noise(*S), both(f"admm.cbpdn.{name}")
    assert_alike(
        *(make(D, S, lmbda, 0.2, make.Options(CONVERGED | options), **axes) for make in made)
    )


@pytest.mark.parametrize(
    ("name", "D", "S", "more", "options"),
    [
        ("ConvBPDN", (4, 4, 5), (14, 15), (), {"L1Weight": 1 + noise(1, 1, 6) ** 2}),
        ("ConvBPDN", (4, 4, 3, 5), (14, 15, 3), (), {}),
        ("ConvBPDNGradReg", (4, 4, 5), (14, 15), (0.2,), {"GradWeight": np.arange(6.0)[::-1]}),
    ],
)
def test_a_mask_around_any_coder(name, D, S, more, options):
    D, S, W = noise(*D) / 4, noise(*S), ones_and_zeros(*S)
    pairs = zip(both("admm.cbpdn.AddMaskSim"), both(f"admm.cbpdn.{name}"), strict=True)
    settings = CONVERGED | options
    assert_alike(
        *(wrap(make, D, S, W, 0.3, *more, opt=make.Options(settings)) for wrap, make in pairs)
    )


def test_the_same_problem_under_other_names():
    D, S, W, weights = noise(4, 4, 5) / 4, noise(14, 15), ones_and_zeros(14, 15), 1 + noise(5) ** 2
    settings = {"MaxMainIter": 1500, "RelStopTol": 1e-7, "L": 30.0, "L1Weight": weights}
    for name, mask in [("ConvBPDN", ()), ("ConvBPDNMask", (W,))]:
        assert_alike(
            *(make(D, S, 0.3, *mask, make.Options(settings)) for make in both(f"pgm.cbpdn.{name}"))
        )
    masked = cbpdn.ConvBPDNMaskDcpl(D, S, 0.3, W).solve()
    parallel = both("admm.parcbpdn.ParConvBPDN")[0]
    assert np.array_equal(parallel(D, S, 0.3, W, parallel.Options({"alpha": 2}), 4).solve(), masked)
    options = cbpdn.ConvBPDNGradReg.Options()
    smooth = cbpdn.AddMaskSim(cbpdn.ConvBPDNGradReg, D, S, W, 0.3, 0.2)
    for found, expected in [
        (cuda.cbpdn(D, S, 0.3, options), cbpdn.ConvBPDN(D, S, 0.3).solve()),
        (cuda.cbpdnmsk(D, S, W, 0.3, options), masked),
        (cuda.cbpdngrd(D, S, 0.3, 0.2, options), cbpdn.ConvBPDNGradReg(D, S, 0.3, 0.2).solve()),
        (cuda.cbpdngrdmsk(D, S, W, 0.3, 0.2, options), smooth.solve()),
    ]:
        assert found.dtype == np.float32 and np.allclose(found, expected.squeeze(), atol=0.02)
    assert both("cupy.admm.cbpdn.ConvBPDN")[0] is cbpdn.ConvBPDN


def test_an_offset_changes_no_code_of_zero_mean_filters(crops):
    D = noise(6, 6, 12) / 6
    D, S = D - D.mean(axis=(0, 1)), np.block([[*crops[:2]], [*crops[4:6]]]) / 255
    solvers = [cbpdn.ConvBPDN(D, S + offset, 0.05) for offset in (-S.mean(), 100)]
    for solver in solvers:
        solver.solve()
    assert np.abs(solvers[0].reconstruct() - solvers[1].reconstruct()).max() < 0.01
    assert solvers[0].reconstruct().std() > 0.02


def test_a_loud_tone_that_no_filter_has_changes_no_code_or_is_warned_of():
    D, S = np.repeat(noise(4, 6), 2, axis=0) / 8**0.5, noise(5000)
    tone = (-1.0) ** np.arange(5000)
    plain, beside, drowned = (cbpdn.ConvBPDN(D, S + a * tone, 0.3, dimN=1) for a in (0, 300, 1e7))
    plain.solve(), beside.solve()
    assert (plain.reconstruct() - beside.reconstruct()).std() < 0.02 * plain.reconstruct().std()
    with pytest.warns(UserWarning, match="no filter fits, such as an offset"):
        drowned.solve()


def test_codes_that_are_all_zero_are_warned_of():
    with pytest.warns(UserWarning, match="lower lmbda"):
        cbpdn.ConvBPDN(noise(4, 4, 5), noise(14, 15), 1e4).solve()


def test_any_number_of_signals_is_reconstructed():
    solvers = [make(noise(6, 4), noise(70, 3), 0.3, dimN=1) for make in both("admm.cbpdn.ConvBPDN")]
    for signals in (1, 5):
        ours, theirs = (solver.reconstruct(noise(70, 1, signals, 4)) for solver in solvers)
        assert ours.shape == theirs.shape and np.allclose(ours, theirs, atol=1e-4)


def test_long_filters_are_coded_with_and_learned():
    D, X = noise(3000, 2) / 3000**0.5, np.zeros((9000, 1, 1, 2))
    X[[100, 5000], 0, 0, [0, 1]] = 5
    S = cbpdn.ConvBPDN(D, X[:, 0, 0, 0], 1, dimN=1).reconstruct(X).squeeze()
    assert np.array_equal(cbpdn.ConvBPDN(D, S, 1, dimN=1).solve() != 0, X != 0)
    learn = both("dictlrn.cbpdndl.ConvBPDNDictLearn")[0]
    learner = learn(D + 0.01 * noise(3000, 2, seed=1), S, 1, {"MaxMainIter": 30}, dimK=0, dimN=1)
    assert (learner.solve().squeeze() * D / np.linalg.norm(D, axis=0)).sum(axis=0).min() > 0.999
