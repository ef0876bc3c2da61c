"""What the package assumes of PyTorch and rslab."""

import sys
import types
from importlib.machinery import ModuleSpec

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

from scipy_glad_polak import glad_polak


def by_torch(fun, x0, **arguments):
    return minimize(fun, x0, method=glad_polak, options={"autodiff": "torch"}, **arguments)


def square_with_one_derivative(torch):
    class Square(torch.autograd.Function):
        generate_vmap_rule = True

        @staticmethod
        def forward(x):
            return x**2

        @staticmethod
        def setup_context(ctx, inputs, output):
            ctx.save_for_backward(*inputs)

        @staticmethod
        @torch.autograd.function.once_differentiable
        def backward(ctx, slope):
            return 2 * ctx.saved_tensors[0] * slope

    return Square.apply


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_torch_claims_no_success_when_a_part_of_f_is_hidden():
    """`torch.tensor` cuts a variable out of the gradient."""
    torch = pytest.importorskip("torch")
    points = torch.tensor([[1.0, 0.0], [0.0, 2.0], [-1.0, -2.0]], dtype=torch.float64)
    targets = points @ torch.tensor([[0.6, 0.8], [-0.8, 0.6]], dtype=torch.float64) + 3

    def misfit(x):
        c, s = torch.cos(x[2]), torch.sin(x[2])
        turn = torch.tensor([[c, s], [-s, c]], dtype=torch.float64)
        return ((points @ turn + x[:2] - targets) ** 2).sum()

    with pytest.raises(TypeError, match="cut from the graph"):
        by_torch(misfit, [0, 0, 0])


def test_torch_may_start_on_a_kink():
    torch = pytest.importorskip("torch")
    result = by_torch(lambda x: torch.max(x) + abs(x).sum() + ((x - 2) ** 2).sum(), [0, 0])
    assert result.x == pytest.approx([1.25, 1.25], abs=1e-4)


def test_torch_needs_only_first_derivatives_for_many_rows():
    """`torch.func` gives zeros for the derivative of a once-differentiable backward."""
    torch = pytest.importorskip("torch")
    square, weights = (
        square_with_one_derivative(torch),
        torch.linspace(1, 2, 100, dtype=torch.float64),
    )
    rows = {"type": "ineq", "fun": lambda x: 4 - square(weights * x.sum())}
    result = by_torch(lambda x: ((x - 1) ** 2).sum(), [0.1, 0.2], constraints=rows)
    assert result.success and np.allclose(result.x, 0.5)


def test_torch_claims_no_success_at_a_maximum_without_second_derivatives():
    """The Hessian of a once-differentiable function is unknown, not zero."""
    torch = pytest.importorskip("torch")
    square, bounds = square_with_one_derivative(torch), [(-1, 1)] * 2
    assert by_torch(lambda x: -(x**2).sum(), [0, 0], bounds=bounds).fun == pytest.approx(-2)
    assert by_torch(lambda x: -square(x).sum(), [0, 0], bounds=bounds).fun == pytest.approx(-2)


@pytest.mark.parametrize("installed", ["real", "stand-in"])
def test_mesh_is_solved_beside_rslab_2(installed, monkeypatch):
    """A release of rslab that the extra does not admit must be left alone."""
    if installed == "real":
        if not pytest.importorskip("rslab").__version__.startswith("2."):
            pytest.skip("needs rslab 2")
    else:

        def analyze(*_, **settings):
            if "threads" in settings:
                raise TypeError("unknown setting 'threads'")
            raise RuntimeError

        rslab = types.ModuleType("rslab")
        rslab.__version__, rslab.analyze = "2.0.0", analyze
        rslab.__spec__ = ModuleSpec("rslab", None)
        monkeypatch.setitem(sys.modules, "rslab", rslab)
    line, n = sparse.diags([-1, 2.0, -1], [-1, 0, 1], (16, 16)), 16**3
    hessian = sparse.csr_array(sparse.kronsum(sparse.kronsum(line, line), line))
    result = minimize(
        lambda x: x @ (hessian @ x) / 2 - x.sum(),
        np.zeros(n),
        method=glad_polak,
        jac=lambda x: hessian @ x - 1,
        hess=lambda x: hessian,
        bounds=[(None, 10)] * n,
    )
    assert result.success
