"""Threads, forks and Ctrl-C."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ocdl


def work(crops):
    model = ocdl.train(crops, filters=4, samples=12, lambda_ratio=0.1, test=crops[:1])
    return (
        model.dictionary.tobytes(),
        model.denoise(crops[0]).tobytes(),
        model.evaluate(crops).functional,
    )


def test_threads_and_forked_children_get_the_same_results(crops):
    expected = work(crops)
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(work, [crops] * 3)) == [expected] * 3
    # Windows cannot fork, and on macOS it is not safe.
    start = "fork" if sys.platform == "linux" else "spawn"
    with multiprocessing.get_context(start).Pool(2) as children:
        assert children.map_async(work, [crops] * 2).get(120) == [expected] * 2


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
@pytest.mark.filterwarnings("ignore")
def test_a_child_that_is_forked_while_other_threads_code_can_code():
    rng, done = np.random.default_rng(0), threading.Event()
    # Large filters take long to plan for, and each size of image needs a new plan.
    model = ocdl.load(rng.standard_normal((24, 24, 32)), lambda_=1e3)
    images = [rng.random((side, side)) for side in (48, 56)]
    pickled = pickle.dumps(model.encode(images[0], iterations=1))

    def code():
        for image in images:
            model.encode(image, iterations=1, threads=1)

    def unpickle():
        assert pickle.loads(pickled).shape == (48, 48, 32)

    def repeat(work):
        while not done.is_set():
            work()

    def ending_of_a_child():
        if (child := os.fork()) == 0:
            try:
                signal.alarm(20)
                code()
                unpickle()
                os._exit(0)
            finally:
                os._exit(1)
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

    # NumPy imports a module on its first load, and Python's lock for that is not ocdl's to free.
    unpickle()
    with ThreadPoolExecutor(2) as threads:
        others = [threads.submit(repeat, work) for work in (code, unpickle)]
        try:
            for _ in range(100):
                assert ending_of_a_child() == 0
        finally:
            done.set()
    assert [other.result() for other in others] == [None, None]


@pytest.fixture
def interruptible():
    """A shell's background job starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.filterwarnings("ignore:`test` was not scored")
@pytest.mark.parametrize("name", ["train", "train on a large image", "encode", "evaluate"])
def test_ctrl_c_ends_a_call_that_would_take_hours(name, model, crops):
    """Another thread sends the signal, which it can do only if the call has let go of the GIL."""
    large, endless = np.tile(crops[0], (20, 20)), {"iterations": 65535, "solver": "admm"}
    calls = {
        "train": lambda: ocdl.train(crops, samples=10**12),
        "train on a large image": lambda: ocdl.train(
            large, test=large, region=0, filters=256, lambda_=1e-3, samples=10**12
        ),
        "encode": lambda: model.encode(large, **endless),
        "evaluate": lambda: model.evaluate(large, **endless),
    }
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        calls[name]()
    assert len(model.encode(crops[0]).values) > 0


def test_a_warning_goes_to_the_thread_whose_call_it_is_about(model, crops, small):
    warned, done = [], threading.Event()

    def encode():
        while not done.is_set():
            model.encode(crops[0])

    with warnings.catch_warnings(action="always"), ThreadPoolExecutor(1) as other:
        warnings.showwarning = lambda *_: warned.append(threading.get_ident())
        encoding = other.submit(encode)
        try:
            for _ in range(5):
                model.evaluate([crops[0, :2], *crops])
                ocdl.train([crops[0, :2], *crops], **small)
        finally:
            done.set()
        encoding.result()
    assert len(warned) >= 10 and set(warned) == {threading.get_ident()}
