"""The Python package: scripts that run on SPORCO and on `ocdl.sporco`, and the cost of a call."""

import statistics
import time
from typing import Any

import numpy as np
import sporco.fft
from sporco.pgm.backtrack import BacktrackStandard

import ocdl

from . import examples, images, peer, product
from .images import Array
from .scripts import Case, alternation, batch, coding, online, update
from .study import Study

SIDE = 128


def cases(study: Study) -> dict[str, Case]:
    """On the middles of training images, of which a mask hides 30 %."""
    middles = (images.centre(images.load(file), SIDE) for file in images.files(study.train)[:3])
    stack, D = np.dstack([peer.highpass(one) for one in middles]), peer.stock("G:12x12x36")
    masks = (np.random.default_rng(0).random(stack.shape) < 0.7).astype(np.float32)
    grey, mask, holed = stack[..., :1], masks[..., :1], stack * masks
    fixed = {"rho": 2.6, "AutoRho": {"Enabled": False}}
    steps = {"RelStopTol": 1e-4, "L": 1.0, "Backtrack": BacktrackStandard(maxiter=15)}
    to_the_end = steps | {"RelStopTol": 0.0, "L": 50.0}
    coders: dict[str, tuple[Array, dict[str, Any], Array | None, dict[str, float]]] = {
        "admm.cbpdn.ConvBPDN": (grey, {}, None, {}),
        "admm.cbpdn.ConvBPDNMaskDcpl": (grey * mask, fixed, mask, {}),
        "admm.cbpdn.AddMaskSim": (grey * mask, fixed, mask, {}),
        "admm.cbpdn.ConvElasticNet": (grey, {}, None, {"wl2": 1.0}),
        "admm.cbpdn.ConvBPDNGradReg": (grey, {}, None, {"Wgrd": 1.0}),
        "admm.parcbpdn.ParConvBPDN": (grey, fixed | {"alpha": 2.5}, None, {}),
        "pgm.cbpdn.ConvBPDN": (grey, steps, None, {}),
        "pgm.cbpdn.ConvBPDNMask": (grey * mask, steps, mask, {}),
    }
    found = {path: coding(path, D, S, opt, W, **term) for path, (S, opt, W, term) in coders.items()}
    if study.colour:
        colour = images.centre(images.load(images.files(study.colour)[0], colour=True), SIDE)
        path = "admm.cbpdn.ConvBPDNJoint"
        found[path] = coding(path, D, peer.highpass(colour), {}, wl21=1.0)
    for path, options, W in [
        ("admm.ccmod.ConvCnstrMOD_Consensus", {"rho": 10.0}, None),
        ("admm.ccmodmd.ConvCnstrMODMaskDcpl_Consensus", {"rho": 1.0}, masks),
        ("pgm.ccmod.ConvCnstrMOD", to_the_end, None),
        ("pgm.ccmod.ConvCnstrMODMask", to_the_end, masks),
    ]:
        found[path] = update(path, D, stack if W is None else holed, options, W)
    for path, rho, W in [
        ("dictlrn.cbpdndl.ConvBPDNDictLearn", 10.0, None),
        ("dictlrn.cbpdndlmd.ConvBPDNMaskDictLearn", 0.2, masks),
        ("dictlrn.prlcnscdl.ConvBPDNDictLearn_Consensus", 1.0, None),
        ("dictlrn.prlcnscdl.ConvBPDNMaskDcplDictLearn_Consensus", 1.0, masks),
    ]:
        found[path] = batch(path, stack if W is None else holed, rho, W)
    found["dictlrn.dictlrn.DictLearn"] = alternation(stack)
    for path, W in [
        ("dictlrn.onlinecdl.OnlineConvBPDNDictLearn", None),
        ("dictlrn.onlinecdl.OnlineConvBPDNMaskDictLearn", masks),
    ]:
        found[path] = online(path, stack if W is None else holed, W)
    return found


def beside_sporco(study: Study) -> None:
    """Both sides have two cores, and scoring is not timed."""
    sporco.fft.pyfftw_threads = 2
    rows = []
    for name, (problem, script) in cases(study).items():
        seconds, values = [], []
        for package in ("sporco", "ocdl.sporco"):
            started = time.perf_counter()
            found = script(package)
            seconds.append(time.perf_counter() - started)
            values.append(examples.score(problem, found))
        times = [f"{seconds[0]:.1f} s", f"{seconds[1]:.2f} s", f"{seconds[0] / seconds[1]:.0f}×"]
        rows.append([f"`{name}`", *times, f"{100 * (values[1] / values[0] - 1):+.2f} %"])
        print(*rows[-1], sep="; ", flush=True)
    study.table("shim", ["class", "SPORCO", "`ocdl.sporco`", "speed-up", "functional"], rows)


def overhead(study: Study) -> None:
    """A whole call of `encode`, beside the time that the solver reports, in turns."""
    model, rows = ocdl.load(peer.stock("G:8x8x32")), []
    tests = [(product.saved(image), image) for image in images.load_all(study.test)[:20]]
    for threads in (1, 2):
        pairs = []
        for file, image in tests * 3:
            solver = model.evaluate(file, accuracy=1e-3, threads=threads).images[0].seconds
            started = time.perf_counter()
            model.encode(image, threads=threads)
            pairs.append((solver, time.perf_counter() - started))
        solver = statistics.median(own for own, _ in pairs)
        excess = statistics.median(whole / own - 1 for own, whole in pairs)
        rows.append([threads, f"{1e3 * solver:.1f} ms", f"{100 * excess:+.1f} %"])
    study.table("overhead", ["threads", "solver", "whole call"], rows)


def run(study: Study) -> None:
    """Both."""
    overhead(study)
    beside_sporco(study)
