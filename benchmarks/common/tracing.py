"""Turn S2MPJ's Python functions into CasADi's, which are quick and can be differentiated."""

import builtins
import os
import pickle
from pathlib import Path
from types import FunctionType, SimpleNamespace
from unittest import mock

import casadi as ca
import numpy as np

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "glad-polak-benchmarks"
SYMBOLIC_NUMPY = SimpleNamespace(
    **{k: getattr(ca, k) for k in ("sin", "cos", "tan", "exp", "log", "log10", "sqrt", "sign")},
    **{k: getattr(ca, k) for k in ("sinh", "cosh", "tanh")},
    **{"arc" + k: getattr(ca, "a" + k) for k in ("sin", "cos", "tan", "tan2")},
    absolute=ca.fabs,
    arange=np.arange,
    array=np.array,
    zeros=lambda shape: np.zeros(shape, object),
)


def _all_branches(compute, decided=()):
    """compute(), joined over every way through its tests of symbols."""
    tests = []

    def decide(test):
        tests.append(test)
        return len(tests) > len(decided) or decided[len(tests) - 1]

    with mock.patch.object(ca.SX, "__bool__", decide):
        try:
            value = ca.SX(compute())
        except UnboundLocalError:  # the tests' answers contradict each other
            value = ca.SX(np.nan)
    for k in reversed(range(len(decided), len(tests))):
        other = (*decided, *[True] * (k - len(decided)), False)
        value = ca.if_else(tests[k], value, _all_branches(compute, other))
    return value


def trace(sif, kind: str, width: int, parameters: int, group: bool):
    """Run one of S2MPJ's functions on symbols, with a stand-in for the NumPy that it imports."""
    v, p = ca.SX.sym("v", width), ca.SX.sym("p", parameters)
    names = vars(builtins) | {"__import__": lambda *_: SYMBOLIC_NUMPY}
    scope = {"__builtins__": names, "np": SYMBOLIC_NUMPY, "to_scalar": lambda a: a.flat[0]}
    column, own = np.empty((width, 1), object), [[p[k] for k in range(parameters)]]
    for k in range(width):
        column[k, 0] = v[k]
    shared = {k: np.array(getattr(sif, k, ()), float).tolist() for k in ("efpar", "gfpar")}
    holder = SimpleNamespace(elpar=own, grpar=own, **shared)
    if hasattr(sif, "extfunc"):
        holder.extfunc = FunctionType(sif.extfunc.__code__, scope)
    function = FunctionType(getattr(sif, kind).__code__, scope)
    value = _all_branches(lambda: function(holder, 1, v if group else column, 0))
    return ca.Function("term", [v, p], [value])


def compiled(inputs: list, output):
    """A function of arrays with a dense result, called through buffers for speed."""
    return buffered(ca.Function("f", inputs, [ca.densify(output.T)]))


def buffered(transposed):
    """The same, from a CasADi function that gives the result's transpose."""
    arrays = [np.zeros(transposed.numel_in(i)) for i in range(transposed.n_in())]
    result, shape = np.zeros(transposed.numel_out(0)), transposed.size_out(0)[::-1]
    buffer, trigger = transposed.buffer()
    for i, array in enumerate(arrays):
        buffer.set_arg(i, memoryview(array))
    buffer.set_res(0, memoryview(result))

    def call(*values):
        for array, value in zip(arrays, values, strict=True):
            array[:] = value
        trigger()
        return result.reshape(shape).copy()

    call.buffer = buffer
    return call


def cached(name: str, build):
    """`build(name)`, which is kept in the user's cache."""
    path = CACHE / f"{name}.pickle"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_bytes(pickle.dumps(build(name)))
        partial.replace(path)
    return pickle.loads(path.read_bytes())
