"""The extension modules take any array or refuse it, release the GIL, and hear Ctrl-C."""

import _thread
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import twins
from modulant import MMISEstimator, MMPPEstimator
from modulant.engine import Cells, Pieces, Request, _core

KERNELS = [import_module(f"modulant.engine._kernels_{name}") for name in _core.instruction_sets()]
RATES, JUMPS = np.array([[2.0, 15.0]]), np.array([[[0, 0.5], [2.0, 0]]])
REQUEST = Request("smooth", np.array([0.5, 0.5]), np.array([1, 0, 0], np.uint8))
PIECES = Pieces(np.arange(4), np.array([0.5, 0.25, 1.0]), np.zeros(3, int))
CELLS = Cells(PIECES, np.arange(3), np.array([1, 2, 0]), np.array([2, 0, 3]))
CALLS = {
    "events": (REQUEST, np.array([0.5, 0.25, 1.0]), False, PIECES, RATES, JUMPS),
    "population": (REQUEST, CELLS, np.arange(3), RATES, JUMPS, 0.5, False),
    "arrivals": (REQUEST, CELLS, np.arange(3), RATES, JUMPS, 0.5),
    "chain": (REQUEST, JUMPS + 1, np.zeros(3, int)),
    "expm": (JUMPS,),
    "stationary": (JUMPS[0],),
    "stationary_gradient": (JUMPS[0], RATES[0]),
    "stationary_update": (JUMPS[0], JUMPS[0], JUMPS[0], RATES[0], JUMPS[0] / 1e9),
    "simulate_chain": (JUMPS, np.ones(3), np.zeros(3, int), np.array([0, -1, 1]), 0),
}


def variants(value, change):
    """Copies of a nest of arguments, in each of which one array is changed."""
    if isinstance(value, np.ndarray):
        yield change(value)
    elif isinstance(value, Request):
        for name in ("initial", "kinds"):
            yield replace(value, **{name: change(getattr(value, name))})
    elif isinstance(value, tuple):
        for k, item in enumerate(value):
            for other in variants(item, change):
                yield getattr(value, "_make", tuple)([*value[:k], other, *value[k + 1 :]])


def read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


def misaligned(a):
    return np.frombuffer(b"\0" + a.tobytes(), a.dtype, offset=1).reshape(a.shape)


HARMLESS = [
    read_only,
    misaligned,
    np.asfortranarray,
    np.ndarray.tolist,
    lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    lambda a: a.astype(a.dtype.newbyteorder()),
    lambda a: a.astype(np.longdouble),
]
HARMFUL = [
    lambda a: a[:0],
    lambda a: a[..., :-1],
    lambda a: a[None],
    lambda a: a.ravel()[0],
    lambda a: np.r_[a, a],
    lambda a: a.astype(float) - 7,
    lambda a: a.astype(float) + 99,
    lambda a: a * np.nan if a.dtype == float else a,
    lambda a: np.full(a.shape, "x"),
    lambda a: None,
]


def functions(name):
    return [getattr(module, name) for module in [_core, *KERNELS] if hasattr(module, name)]


@pytest.mark.parametrize("name", CALLS)
def test_any_layout_gives_the_same_answer(name):
    for function in functions(name):
        expected = function(*CALLS[name])
        for change in HARMLESS:
            for arguments in variants(CALLS[name], change):
                np.testing.assert_equal(function(*arguments), expected)


@pytest.mark.parametrize("name", CALLS)
def test_wrong_arrays_are_refused_or_survived(name):
    n_refused = 0
    for function in functions(name):
        for change in HARMFUL:
            for arguments in variants(CALLS[name], change):
                try:
                    function(*arguments)
                except (ValueError, TypeError, OverflowError):
                    n_refused += 1
    assert n_refused >= 5


@pytest.mark.parametrize("task", ["score", "filter", "smooth", "viterbi"])
@pytest.mark.parametrize(("d", "shape"), [(2, "dense"), (3, "cyclic"), (4, "sparse"), (7, "dense")])
def test_instruction_sets_agree(task, d, shape):
    rates, generator, initial = twins.random_model(np.random.default_rng(d), d, shape)
    gaps, _ = MMPPEstimator.from_parameters(rates, generator, gaps=True).sample(
        20_000, random_state=0
    )
    request = Request(task, initial, np.zeros(len(gaps), np.uint8))
    first, *others = (
        k.events(request, gaps, False, None, rates[None], generator[None]) for k in KERNELS
    )
    assert first["n_exact_chunks"] == 0
    for other in others:
        for name, value in first.items():
            assert_allclose(other[name], value, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("kernels", KERNELS)
def test_the_vector_exponential_is_right_to_its_last_digits(kernels):
    x = np.r_[0, np.outer([-1, 1], np.geomspace(1e-20, 700, 8003)).ravel()]
    assert_allclose(kernels.powers_of_two(x), np.exp2(x), rtol=6e-16)


@pytest.mark.parametrize(("wanted", "output"), [("baseline", "baseline"), ("mmx", "runs only")])
def test_the_instruction_set_can_be_forced(wanted, output):
    code = "import modulant; print(modulant.instruction_set)"
    environment = {**os.environ, "MODULANT_INSTRUCTION_SET": wanted}
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert output in run.stdout + run.stderr


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_fit_that_would_not_end(n_jobs):
    times = np.cumsum(np.random.default_rng(0).exponential(size=200_000))
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        MMPPEstimator(32, tol=0, max_iter=10**9, n_init=1, n_jobs=n_jobs).fit(times)


@pytest.mark.parametrize(
    "model",
    [
        MMPPEstimator.from_parameters(**twins.KOSLIK, n_jobs=2),
        MMISEstimator.from_parameters(**twins.DE_GUNST),
    ],
)
def test_one_model_serves_several_threads(model):
    records = [model.sample(40_000 if model.n_jobs else 2000, random_state=k)[0] for k in range(6)]
    with ThreadPoolExecutor(3) as pool:
        for X, laws in zip(records, pool.map(model.predict_proba, records), strict=True):
            assert_array_equal(laws, model.predict_proba(X))
