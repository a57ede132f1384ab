"""Each script runs twice, with only its imports changed."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest
import sporco.admm.cbpdn
import sporco.dictlrn.cbpdndl
import sporco.dictlrn.onlinecdl
from sporco import signal

from ocdl.sporco.admm import cbpdn
from ocdl.sporco.dictlrn import cbpdndl, onlinecdl

OURS = SimpleNamespace(cbpdn=cbpdn, cbpdndl=cbpdndl, onlinecdl=onlinecdl)
THEIRS = SimpleNamespace(
    cbpdn=sporco.admm.cbpdn, cbpdndl=sporco.dictlrn.cbpdndl, onlinecdl=sporco.dictlrn.onlinecdl
)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def ones_and_zeros(*shape):
    return (noise(*shape) > -0.5).astype(float)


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
    settings = {"MaxMainIter": 1500, "RelStopTol": 1e-5, "AuxVarObj": True} | options
    # With its automatic rho, SPORCO does not converge on some of these.
    settings |= {"rho": 1.0, "AutoRho": {"Enabled": False}}

    def script(library):
        if W is None:
            solver = library.cbpdn.ConvBPDN(
                D, S, 0.3, library.cbpdn.ConvBPDN.Options(settings), **axes
            )
        else:
            masked = library.cbpdn.ConvBPDNMaskDcpl
            solver = masked(D, S, 0.3, W, masked.Options(settings), **axes)
        return solver.solve(), solver.reconstruct(), solver.getitstat(), solver

    (X, rebuilt, stats, solver), (their_X, their_rebuilt, their_stats, theirs) = map(
        script, (OURS, THEIRS)
    )
    assert (X.shape, X.dtype, rebuilt.shape) == (their_X.shape, their_X.dtype, their_rebuilt.shape)
    assert vars(solver.cri).items() <= vars(theirs.cri).items()
    assert X.shape[solver.cri.axisM] == D.shape[-1]
    assert stats._fields == their_stats._fields and solver.timer.elapsed("solve") > 0
    assert np.allclose(solver.reconstruct(their_X), theirs.reconstruct(their_X), atol=1e-4)
    assert stats.ObjFun[-1] == pytest.approx(their_stats.ObjFun[-1], rel=1e-3)
    assert stats.RegL1[-1] == pytest.approx(their_stats.RegL1[-1], rel=2e-2)


def test_the_default_lambda_is_sporcos():
    D, S = noise(4, 4, 5), noise(14, 15, 2)
    assert cbpdn.ConvBPDN(D, S).lmbda == pytest.approx(THEIRS.cbpdn.ConvBPDN(D, S).lmbda, rel=1e-5)


@pytest.fixture(scope="module")
def highs(crops):
    return signal.tikhonov_filter(np.moveaxis(crops[:6] / np.float32(255), 0, -1), 5, 16)[1]


def functional(D, S):
    solver = cbpdn.ConvBPDN(D, S, 0.1, dimK=1)
    solver.solve()
    return solver.getitstat().ObjFun[-1]


@pytest.mark.parametrize("size", [None, ((4, 4, 4), (6, 6, 6))])
def test_batch_learning(highs, size):
    def script(library):
        make = library.cbpdndl.ConvBPDNDictLearn
        settings = {"MaxMainIter": 100, "DictSize": size, "CBPDN": {"rho": 5.5}}
        options = make.Options(settings | {"CCMOD": {"rho": 10.0, "ZeroMean": True}}, dmethod="cns")
        learner = make(noise(6, 6, 10), highs, 0.1, options, dmethod="cns")
        arrays = learner.solve(), learner.getcoef(), learner.reconstruct(), learner.getdict(False)
        return arrays, learner.getitstat()

    (ours, stats), (theirs, their_stats) = map(script, (OURS, THEIRS))
    assert [a.shape for a in ours] == [a.shape for a in theirs]
    assert stats._fields == their_stats._fields and len(stats.ObjFun) == 100
    assert np.array_equal(ours[0] != 0, theirs[0] != 0) and np.abs(ours[0].sum((0, 1))).max() < 1e-5
    assert stats.ObjFun[-1] == pytest.approx(functional(ours[0], highs), rel=1e-3)
    assert stats.ObjFun[-1] < 1.005 * functional(theirs[0], highs)


def test_online_learning(highs):
    def script(library):
        make = library.onlinecdl.OnlineConvBPDNDictLearn
        options = make.Options({"eta_a": 10.0, "CBPDN": {"rho": 5.0, "MaxMainIter": 30}})
        learner = make(noise(6, 6, 10), 0.1, options)
        learner.display_start()
        for step in range(60):
            learner.solve(highs[..., [step % 6]])
        learner.display_end()
        return learner.getdict(), learner.getitstat()

    (ours, stats), (theirs, their_stats) = map(script, (OURS, THEIRS))
    assert ours.shape == theirs.shape and stats._fields == their_stats._fields
    assert functional(ours, highs) < 1.005 * functional(theirs, highs)


def test_all_of_sporcos_own_options_are_accepted():
    for ours, theirs in [
        (cbpdn.ConvBPDN, THEIRS.cbpdn.ConvBPDN),
        (cbpdn.ConvBPDNMaskDcpl, THEIRS.cbpdn.ConvBPDNMaskDcpl),
        (cbpdndl.ConvBPDNDictLearn, THEIRS.cbpdndl.ConvBPDNDictLearn),
        (onlinecdl.OnlineConvBPDNDictLearn, THEIRS.onlinecdl.OnlineConvBPDNDictLearn),
    ]:
        options = ours.Options(theirs.Options())
        options["Verbose"] = True
        assert copy.deepcopy(options)["Verbose"] and options.keys() >= theirs.Options().keys()


def test_what_is_not_offered_is_refused_by_name():
    D, S, learn = noise(4, 4, 5), noise(14, 15, 2), cbpdndl.ConvBPDNDictLearn
    for name, call in {
        "NoBndryCross": lambda: learn(D, S, 0.1, {"CBPDN": {"NoBndryCross": True}}),
        "L1Weight": lambda: learn(D, S, 0.1, {"CBPDN": {"L1Weight": noise(14, 15, 2, 5)}}),
        "DictSize": lambda: learn(D, S, 0.1, {"DictSize": (3, 3, 5)}),
        "W must": lambda: cbpdn.ConvBPDNMaskDcpl(D, S, 0.1, S),
        "dimN": lambda: cbpdn.ConvBPDN(D, S, 0.1, dimN=3),
    }.items():
        with pytest.raises(ValueError, match=name):
            call()
    with pytest.raises(KeyError, match="Rho"):
        cbpdn.ConvBPDN.Options({"Rho": 1})


def test_a_copy_of_a_learner_goes_on_by_itself():
    learner = onlinecdl.OnlineConvBPDNDictLearn(noise(4, 4, 5), 0.3)
    before = learner.solve(noise(14, 15))
    after = copy.deepcopy(learner).solve(noise(16, 15))
    assert np.array_equal(learner.getdict(), before)
    assert np.array_equal(learner.solve(noise(16, 15)), after)
