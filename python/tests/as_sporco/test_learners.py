"""Updates and learners, beside SPORCO's."""

import numpy as np
import pytest
from both import CONVERGED, both, noise, ones_and_zeros
from sporco import signal

from ocdl.sporco.admm import cbpdn
from ocdl.sporco.dictlrn import cbpdndl, onlinecdl, prlcnscdl


@pytest.fixture(scope="module")
def highs(crops):
    return signal.tikhonov_filter(np.moveaxis(crops[:6] / np.float32(255), 0, -1), 5, 16)[1]


def functional(D, S, W=None):
    solver = cbpdn.ConvBPDNMaskDcpl(D, S, 0.1, W, dimK=1)
    solver.solve()
    return solver.getitstat().ObjFun[-1]


@pytest.mark.parametrize("size", [None, ((4, 4, 4), (6, 6, 6))])
def test_batch_learning(highs, size):
    def script(make):
        settings = {"MaxMainIter": 100, "DictSize": size, "CBPDN": {"rho": 5.5}}
        options = make.Options(settings | {"CCMOD": {"rho": 10.0, "ZeroMean": True}}, dmethod="cns")
        learner = make(noise(6, 6, 10), highs, 0.1, options, dmethod="cns")
        arrays = learner.solve(), learner.getcoef(), learner.reconstruct(), learner.getdict(False)
        return arrays, learner.getitstat()

    (ours, stats), (theirs, their_stats) = map(script, both("dictlrn.cbpdndl.ConvBPDNDictLearn"))
    assert [a.shape for a in ours] == [a.shape for a in theirs]
    assert stats._fields == their_stats._fields and len(stats.ObjFun) == 100
    assert np.array_equal(ours[0] != 0, theirs[0] != 0) and np.abs(ours[0].sum((0, 1))).max() < 1e-5
    assert stats.ObjFun[-1] == pytest.approx(functional(ours[0], highs), rel=1e-3)
    assert stats.ObjFun[-1] < 1.005 * functional(theirs[0], highs)


def test_online_learning(highs):
    def script(make):
        options = make.Options({"eta_a": 10.0, "CBPDN": {"rho": 5.0, "MaxMainIter": 30}})
        learner = make(noise(6, 6, 10), 0.1, options)
        learner.display_start()
        for step in range(60):
            learner.solve(highs[..., [step % 6]])
        learner.display_end()
        return learner.getdict(), learner.getitstat()

    (ours, stats), (theirs, their_stats) = map(
        script, both("dictlrn.onlinecdl.OnlineConvBPDNDictLearn")
    )
    assert ours.shape == theirs.shape and stats._fields == their_stats._fields
    assert functional(ours, highs) < 1.005 * functional(theirs, highs)


@pytest.mark.parametrize(
    ("name", "dsz", "S", "Z", "axes"),
    [
        ("admm.ccmod.ConvCnstrMOD_IterSM", (3, 3, 4), (12, 13, 2), (12, 13, 1, 2, 4), {}),
        ("admm.ccmod.ConvCnstrMOD_CG", (3, 3, 4), (12, 13, 3, 2), (12, 13, 3, 2, 4), {}),
        (
            "admm.ccmod.ConvCnstrMOD_Consensus",
            ((2, 2, 3, 1), (3, 3, 3, 3)),
            (12, 13, 3, 2),
            (12, 13, 1, 2, 4),
            {},
        ),
        ("pgm.ccmod.ConvCnstrMOD", (7, 4), (90, 2), (90, 1, 2, 4), {"dimN": 1}),
        ("admm.ccmodmd.ConvCnstrMODMaskDcpl_IterSM", (3, 3, 4), (12, 13, 2), (12, 13, 1, 2, 4), {}),
        ("pgm.ccmod.ConvCnstrMODMask", (3, 3, 4), (12, 13), (12, 13, 1, 1, 4), {}),
    ],
)
def test_the_dictionary_for_given_codes(name, dsz, S, Z, axes):
    S, Z = 6 * noise(*S), noise(*Z) * (noise(*Z, seed=2) > 1.5)
    mask = (ones_and_zeros(*S.shape),) if "Mask" in name else ()
    tuning = {"L": 300.0} if "pgm" in name else CONVERGED | {"rho": 10.0}
    settings = tuning | {"MaxMainIter": 400, "RelStopTol": 1e-9, "ZeroMean": True}
    ours, theirs = (make(Z, S, *mask, dsz, make.Options(settings), **axes) for make in both(name))
    ours.solve(), theirs.solve()
    assert ours.getitstat()._fields == theirs.getitstat()._fields
    assert ours.getitstat().DFid[-1] == pytest.approx(theirs.getitstat().DFid[-1], rel=1e-3)
    assert ours.getdict(False).shape == theirs.getdict(False).shape == ours.cri.shpD
    assert np.allclose(ours.getdict(), theirs.getdict(), atol=0.02)
    # SPORCO's consensus has no such method.
    if "Consensus" not in name:
        padded = theirs.getdict(False)
        assert np.allclose(ours.reconstruct(padded), theirs.reconstruct(padded), atol=1e-4)


def test_learning_with_a_mask(highs):
    W, D0, S = ones_and_zeros(*highs.shape), noise(6, 6, 10), highs.copy()
    S[W == 0] = 0
    settings = {"MaxMainIter": 60, "CBPDN": {"rho": 2.5}, "CCMOD": {"rho": 0.5}}
    made = both("dictlrn.cbpdndlmd.ConvBPDNMaskDictLearn")
    ours, theirs = (make(D0, S, 0.1, W, make.Options(settings, dmethod="cns")) for make in made)
    limit = 1.005 * functional(theirs.solve(), S, W)
    assert functional(ours.solve(), S, W) < limit
    assert ours.getitstat()._fields == theirs.getitstat()._fields
    parallel = prlcnscdl.ConvBPDNMaskDcplDictLearn_Consensus(D0, S + 9 * (W == 0), 0.1, W, settings)
    assert np.array_equal(parallel.solve(), ours.getdict())
    online = onlinecdl.OnlineConvBPDNMaskDictLearn(D0, 0.1)
    for k in [*range(6)] * 10:
        online.solve((S + 9 * (W == 0))[..., [k]], W[..., [k]])
    assert functional(online.getdict(), S, W) < limit


def test_learning_from_a_coder_and_an_update(highs):
    D0, S = noise(5, 5, 6) / 5, highs.reshape(48, 56, 3, 2)

    def script(coder, update, options, learn):
        xstep = coder(D0, S, 0.05, 0.1, coder.Options({"MaxMainIter": 1, "rho": 5.0}))
        settings = options({"MaxMainIter": 1, "rho": 10.0}, method="ism")
        dstep = update(None, S, D0.shape, settings, method="ism")
        learner = learn(xstep, dstep, learn.Options({"MaxMainIter": 60}))
        scorer = cbpdn.ConvBPDNJoint(learner.solve(), S, 0.05, 0.1)
        scorer.solve()
        return scorer.itstat[-1].ObjFun, learner.getitstat()._fields

    names = "admm.cbpdn.ConvBPDNJoint admm.ccmod.ConvCnstrMOD admm.ccmod.ConvCnstrMODOptions"
    ours, theirs = map(script, *map(both, [*names.split(), "dictlrn.dictlrn.DictLearn"]))
    assert ours[0] < 1.005 * theirs[0] and ours[1] == theirs[1]


def test_a_filter_with_a_free_smooth_map_is_learned_too(crops):
    D0, S = noise(6, 6, 8) / 6, np.dstack(crops[:2]) / 255
    D0[..., 0] -= D0[..., 0].mean() - 0.01
    weights = {"L1Weight": 1 - np.eye(8)[0].reshape(1, 1, 1, 1, 8), "GradWeight": np.eye(8)[0]}

    def script(coder, update, options, learn):
        xstep = coder(D0, S, 0.1, 0.5, coder.Options({"MaxMainIter": 1, "rho": 2.5} | weights))
        settings = options({"MaxMainIter": 1, "rho": 10.0}, method="cns")
        dstep = update(None, S, D0.shape, settings, method="cns")
        D = learn(xstep, dstep, learn.Options({"MaxMainIter": 150})).solve()
        scorer = cbpdn.ConvBPDNGradReg(D, S, 0.1, 0.5, weights, dimK=1)
        scorer.solve()
        return scorer.itstat[-1].ObjFun

    names = "admm.cbpdn.ConvBPDNGradReg admm.ccmod.ConvCnstrMOD admm.ccmod.ConvCnstrMODOptions"
    ours, theirs = map(script, *map(both, [*names.split(), "dictlrn.dictlrn.DictLearn"]))
    # Turns without momentum end at 0.6 of SPORCO's functional.
    assert ours < 0.5 * theirs


def test_a_subclass_may_give_the_coder_a_filter_that_is_not_learned():
    D0, S, impulse = noise(8, 3) / 3, noise(90, 2), np.eye(8, 1)

    class Learner(both("dictlrn.dictlrn.DictLearn")[0]):
        def post_xstep(self):
            self.dstep.setcoef(self.xstep.getcoef()[..., :3])

        def post_dstep(self):
            self.xstep.setdict(np.hstack([self.dstep.getdict().squeeze(), impulse]))

    xstep = cbpdn.ConvBPDN(np.hstack([D0, impulse]), S, 0.3, {"MaxMainIter": 1}, dimN=1)
    dstep = both("admm.ccmod.ConvCnstrMOD")[0](None, S, D0.shape, {"MaxMainIter": 1}, dimN=1)
    learner = Learner(xstep, dstep, {"MaxMainIter": 10})
    learner.solve()
    assert np.array_equal(xstep.D[..., 3].ravel(), impulse.ravel())
    assert xstep.itstat[-1].ObjFun < xstep.itstat[0].ObjFun


def test_a_coder_that_is_given_many_iterations_converges_in_every_turn(highs):
    D0 = noise(5, 5, 6) / 5
    alone, xstep = (cbpdn.ConvBPDN(D0, highs, 0.01, {"MaxMainIter": 200}) for _ in range(2))
    dstep = both("admm.ccmod.ConvCnstrMOD")[0](None, highs, D0.shape)
    both("dictlrn.dictlrn.DictLearn")[0](xstep, dstep, {"MaxMainIter": 2}).solve()
    alone.solve()
    assert xstep.itstat[0].ObjFun == alone.itstat[0].ObjFun


def test_the_default_lambda_of_learners_is_sporcos():
    D0, S = 3 * noise(4, 4, 5) + 1, noise(14, 15, 2)
    made = both("dictlrn.cbpdndl.ConvBPDNDictLearn")
    ours, theirs = (make(D0, S, None, make.Options({"CCMOD": {"ZeroMean": True}})) for make in made)
    assert ours.xstep.lmbda == pytest.approx(theirs.xstep.lmbda, rel=1e-5)
    made = both("dictlrn.onlinecdl.OnlineConvBPDNDictLearn")
    ours, theirs = (make(D0, None, make.Options({"CBPDN": CONVERGED})) for make in made)
    S[3, 3] = 200
    ours.solve(S), theirs.solve(S)
    assert ours.itstat[0].ObjFun == pytest.approx(theirs.itstat[0].ObjFun, rel=1e-2)


def test_the_parts_of_learners_can_be_read(highs):
    made = both("dictlrn.onlinecdl.OnlineConvBPDNDictLearn")
    ours, theirs = (make(noise(4, 4, 5), 0.1, make.Options({"CBPDN": CONVERGED})) for make in made)
    for learner in (ours, theirs):
        learner.init_vars(highs[:20, :20], 1)
        learner.xstep(highs[:20, :20], 0.1, 1)
    assert ours.cri.shpX == theirs.cri.shpX and np.allclose(ours.Z, theirs.Z, atol=0.01)

    options = cbpdndl.ConvBPDNDictLearn.Options({"MaxMainIter": 3}, dmethod="cns")
    options["CBPDN"] = cbpdndl.ConvBPDNOptionsDefaults("admm")
    learner = cbpdndl.ConvBPDNDictLearn(noise(4, 4, 5), highs, 0.1, options)
    assert np.array_equal(learner.solve(), learner.xstep.D)
    assert np.allclose(learner.xstep.reconstruct(), learner.reconstruct()[..., 0])
    assert len(learner.getitstat().DPrRsdl) == len(learner.xstep.itstat) == learner.j == 3
