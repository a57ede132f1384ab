"""Names, signatures and options; what is changed later; what is refused; and pickles."""

import copy
import importlib
import inspect
import pickle
import pkgutil
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from operator import methodcaller
from pathlib import Path

import numpy as np
import pytest
from both import both, noise, ones_and_zeros

import ocdl.sporco
from ocdl.sporco.admm import cbpdn, ccmod
from ocdl.sporco.dictlrn import cbpdndl, dictlrn, onlinecdl

ROOT = Path(__file__).resolve().parents[3]
D, S, W = noise(4, 4, 5) / 4, noise(14, 15, 2), ones_and_zeros(14, 15, 2)


def offered():
    for found in pkgutil.walk_packages(ocdl.sporco.__path__, "ocdl.sporco."):
        module, path = importlib.import_module(found.name), found.name.removeprefix("ocdl.sporco.")
        if "." in path:
            yield from (f"{path}.{name}" for name in getattr(module, "__all__", ()))


@pytest.mark.parametrize("path", [path for path in offered() if inspect.isclass(both(path)[0])])
def test_each_class_has_sporcos_signature_and_options_and_a_row_in_the_docs(path):
    ours, theirs = both(path)
    mine, expected = (
        [(one.name, one.default) for one in inspect.signature(kind.__init__).parameters.values()]
        for kind in (ours, theirs)
    )
    assert mine == expected
    assert f"`{ours.__name__}`" in (ROOT / "docs/sporco.md").read_text()
    if hasattr(theirs, "Options"):
        options = ours.Options(theirs.Options())
        options["Verbose"] = True
        assert copy.deepcopy(options)["Verbose"] and options.keys() >= theirs.Options().keys()


@pytest.mark.parametrize(
    ("attributes", "options"),
    [
        ({"D": noise(3, 3, 1, 1, 5, seed=1)}, {}),
        ({"S": noise(14, 15, 1, 2, 1, seed=1)}, {}),
        ({"lmbda": 0.6, "mu": 0.05}, {}),
        ({}, {"NonNegCoef": True}),
    ],
)
def test_a_coder_honours_later_changes(attributes, options):
    make, arguments = cbpdn.ConvBPDNGradReg, {"D": D, "S": S, "lmbda": 0.3, "mu": 0.1}
    opt = make.Options()
    solver = make(**arguments, opt=opt)
    first = solver.solve()
    opt.update(options)
    for name, value in attributes.items():
        setattr(solver, name, value)
    expected = make(**arguments | attributes, opt=options, dimK=1).solve()
    assert np.array_equal(solver.solve(), expected) and not np.array_equal(first, expected)


def test_a_coder_keeps_its_signal_and_goes_on_while_a_callback_changes_it():
    def lower(solver):
        solver.lmbda = max(0.3, solver.lmbda / 2)

    signal = S.astype(np.float32)
    solver = cbpdn.ConvBPDN(D, signal, 1.0, {"Callback": lower})
    signal[:], solver.W, solver.mu = 0, W, 3
    assert np.array_equal(solver.solve(), cbpdn.ConvBPDN(D, S, 0.3).solve())
    assert len(solver.itstat) == 3


def test_weights_follow_wl1_and_not_an_option_that_was_changed():
    opt = cbpdn.ConvBPDN.Options()
    plain = cbpdn.ConvBPDN(D, S, 0.3, opt)
    opt["L1Weight"] = 2.0
    doubled = cbpdn.ConvBPDN(D, S, 0.3, opt).solve()
    assert np.array_equal(plain.solve(), cbpdn.ConvBPDN(D, S, 0.3).solve())
    plain.wl1[...] = 2
    assert np.array_equal(plain.solve(), doubled)
    plain.wl1 = np.array([1e12, 1, 1, 1, 1e-12])
    assert not plain.solve()[..., 0].any() and plain.getcoef()[..., 4].all()
    opt["L1Weight"] = 3.0
    with pytest.raises(ValueError, match="L1Weight has changed .* set its wl1"):
        plain.solve()


def test_learners_honour_later_changes():
    batch = cbpdndl.ConvBPDNDictLearn(D, S, 0.3, {"MaxMainIter": 2})
    batch.xstep.lmbda, batch.xstep.S = 0.5, 2 * batch.xstep.S
    batch.opt["CCMOD", "ZeroMean"] = batch.opt["CBPDN", "NonNegCoef"] = True
    fresh = cbpdndl.ConvBPDNDictLearn(D, 2 * S, 0.5, batch.opt)
    assert np.allclose(batch.solve(), fresh.solve(), atol=1e-3) and batch.getcoef().min() == 0
    online = onlinecdl.OnlineConvBPDNDictLearn(noise(4, 4, 5, seed=1), 0.1)
    online.D, online.lmbda = D, 0.3
    assert np.allclose(
        online.solve(S), onlinecdl.OnlineConvBPDNDictLearn(D, 0.3).solve(S), atol=1e-3
    )


def test_a_step_that_would_be_ignored_is_refused_by_name():
    class Own(cbpdn.ConvBPDN):
        def ystep(self):
            pass

    class Helped(cbpdn.ConvBPDN):
        def sparsity(self):
            return (self.solve() != 0).mean()

    with pytest.raises(NotImplementedError, match="Own replaces ystep"):
        Own(D, S, 0.3).solve()
    solver = Helped(D, S, 0.3)
    assert solver.sparsity() > 0
    with pytest.raises(AttributeError, match="Sf .* set S alone"):
        solver.Sf = 0
    solver.obfn_reg = print
    with pytest.raises(NotImplementedError, match="obfn_reg"):
        solver.solve()


def test_what_is_absent_names_the_nearest_thing():
    for statement, error, nearest in [
        ("from ocdl.sporco.admm import cbpdntv", ImportError, "ConvBPDNGradReg"),
        ("from ocdl.sporco.cupy.admm import pdcsc", ImportError, "several channels"),
        ("import ocdl.sporco.metric", ImportError, "from sporco itself"),
        (
            "from ocdl.sporco.admm.cbpdn import ConvBPDNProjL1",
            NotImplementedError,
            "ConvBPDN, with",
        ),
    ]:
        with pytest.raises(error, match=nearest):
            exec(statement)


def test_what_is_not_offered_is_refused_by_name():
    learn = cbpdndl.ConvBPDNDictLearn
    for name, call in {
        "NoBndryCross": lambda: learn(D, S, 0.1, {"CBPDN": {"NoBndryCross": True}}),
        "L1Weight": lambda: learn(D, S, 0.1, {"CBPDN": {"L1Weight": noise(14, 15, 2, 5)}}),
        "DictSize": lambda: learn(D, S, 0.1, {"DictSize": (3, 3, 5)}),
        "W must": lambda: cbpdn.ConvBPDNMaskDcpl(D, S, 0.1, S),
        "real numbers": lambda: cbpdn.ConvBPDN(D, S + 1j, 0.1),
        "GradWeight": lambda: cbpdn.ConvBPDNGradReg(D, S, 0.1, 1, {"GradWeight": S}).solve(),
        "X has": lambda: cbpdn.ConvBPDN(D, S, 0.1).reconstruct(noise(15, 15, 1, 2, 5)),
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


def solvers():
    """One of each kind, partly run, with the arguments of its next `solve`."""
    options = cbpdndl.ConvBPDNDictLearn.Options(
        {"MaxMainIter": 3, "DictSize": ((3, 3, 2), (4, 4, 3))}
    )
    coder = cbpdn.ConvBPDNJoint(D, S, 0.3, 0.1, dimK=0)
    steps = cbpdn.ConvBPDN(D, S, 0.3), ccmod.ConvCnstrMOD(None, S, D.shape)
    made = [
        (coder, ()),
        (cbpdn.AddMaskSim(cbpdn.ConvBPDN, D, S, W, 0.3), ()),
        (dictlrn.DictLearn(*steps, {"MaxMainIter": 2}), ()),
        (cbpdndl.ConvBPDNDictLearn(D, S, 0.3, options), ()),
        (onlinecdl.OnlineConvBPDNMaskDictLearn(D, 0.3), (S, W)),
    ]
    for solver, arguments in made:
        solver.solve(*arguments)
    return made


def test_solvers_go_on_alike_in_another_process():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for solver, arguments in solvers():
            there = pool.submit(methodcaller("solve", *arguments), solver).result(timeout=120)
            assert np.array_equal(there, solver.solve(*arguments))
            stats = pickle.loads(pickle.dumps(solver.getitstat()))
            assert stats.Iter == solver.getitstat().Iter


def test_an_update_is_pickled_to_the_last_bit():
    for seed in range(8):
        Y0 = noise(4, 4, 30, seed=seed)
        update = ccmod.ConvCnstrMOD(None, S, Y0.shape, {"Y0": Y0 / np.linalg.norm(Y0, axis=(0, 1))})
        assert np.array_equal(pickle.loads(pickle.dumps(update)).getdict(), update.getdict())


def test_stored_pickles_open_and_go_on():
    stored = pickle.loads((ROOT / "tests/stored/sporco-1/solvers.pickle").read_bytes())
    assert len(stored) == 5
    for solver, arguments, expected in stored:
        rows = len(solver.itstat)
        assert (
            np.allclose(solver.solve(*arguments), expected, atol=0.05)
            and len(solver.itstat) > rows > 0
        )
