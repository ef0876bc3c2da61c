"""`GladPolakDriver`, against the real OpenMDAO."""

import importlib
import sys

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose
from openmdao.test_suite.components.sellar import SellarDerivatives
from scipy import sparse

from scipy_glad_polak import Status
from scipy_glad_polak import openmdao as adapter
from scipy_glad_polak.openmdao import GladPolakDriver


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENMDAO_WORKDIR", str(tmp_path))


def problem(*formulas, model=None, **variables):
    made = om.Problem(model, driver=GladPolakDriver(disp=False, tol=1e-9), reports=False)
    for i, formula in enumerate(formulas):
        own = {name: {"val": value} for name, value in variables.items() if name in formula}
        made.model.add_subsystem(f"part{i}", om.ExecComp(formula, **own), promotes=["*"])
    return made


def run(made):
    made.setup()
    return made.run_driver()


def test_sellar_is_solved_recorded_and_left_at_the_answer(tmp_path):
    sellar = SellarDerivatives(
        nonlinear_solver=om.NonlinearBlockGS(atol=1e-12, rtol=1e-12, maxiter=50, iprint=-1),
        linear_solver=om.DirectSolver(),
    )
    made = problem(model=sellar)
    sellar.add_design_var("z", lower=[-10, 0], upper=10, ref=5)
    sellar.add_design_var("x", lower=0, upper=10, adder=1, scaler=2)
    sellar.add_objective("obj", ref=10)
    sellar.add_constraint("con1", upper=0, scaler=3)
    sellar.add_constraint("con2", upper=0)
    made.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    made.driver.recording_options["record_derivatives"] = True
    result = run(made)
    made.cleanup()
    assert result.success and not made.driver.fail
    assert_allclose([*made["z"], *made["x"], *made["obj"]], [1.977639, 0, 0, 3.183394], atol=1e-6)
    cases = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert len(cases) == result.model_evals == result.iter_count
    assert_allclose(cases[-1]["z"], made["z"], rtol=0)
    assert any(case.derivatives is not None for case in cases)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("scaling", [{}, {"ref0": 1, "ref": 4}, {"scaler": -2}])
def test_limits_hold_in_the_models_units(linear, scaling):
    made = problem(
        "f = sum((x - [-9, 9, 9, 9, 9, -9])**2)", "g = x + 1", x=np.ones(6), g=np.ones(6)
    )
    model = made.model
    model.add_design_var("x", lower=-7, upper=[8, 8, 8, 8, 6, np.inf], **scaling)
    model.add_objective("f")
    model.add_constraint("g", lower=-1, upper=[2, 3], indices=[0, 1], linear=linear, **scaling)
    model.add_constraint("g", equals=5, indices=[2], alias="level", linear=linear, **scaling)
    model.add_constraint("g", upper=4, indices=[3], alias="cap", **scaling)
    assert run(made).success
    assert_allclose(made["x"], [-2, 2, 4, 3, 6, -7], atol=1e-7)


def test_a_constraint_that_is_wrongly_declared_linear_is_never_reported_to_hold():
    made = problem("f = (x - 3)**2", "g = x**2")
    made.model.add_design_var("x")
    made.model.add_objective("f")
    made.model.add_constraint("g", upper=4, linear=True)
    assert not run(made).success or made["g"] <= 4 + 1e-6


def test_colouring_gives_sparse_jacobians(monkeypatch):
    n, found = 200, []

    def spy(fun, x0, constraints, **rest):
        found.append(constraints[0].jac(x0))
        return minimize(fun, x0, constraints=constraints, **rest)

    minimize = adapter.minimize
    monkeypatch.setattr(adapter, "minimize", spy)
    radius, start = np.linspace(1, 2, n), np.linspace(0.5, 0.7, n)
    made = problem("f = -sum(x)", x=start)
    square = om.ExecComp("g = x**2", has_diag_partials=True, x=start, g=start)
    made.model.add_subsystem("square", square, promotes=["*"])
    made.model.add_design_var("x")
    made.model.add_objective("f")
    made.model.add_constraint("g", upper=radius**2)
    made.driver.declare_coloring(show_summary=False)
    assert run(made).success
    assert_allclose(made["x"], radius)
    assert sparse.issparse(found[0]) and found[0].nnz == n
    assert_allclose(found[0].diagonal(), 2 * start)


class Fragile(om.ExplicitComponent):
    """f = x - 2 log x, which raises `error` for x < 1.9 and then leaves NaN behind."""

    def initialize(self):
        self.options.declare("error", om.AnalysisError)
        self.failures = 0

    def setup(self):
        self.add_input("x", 30.0)
        self.add_output("f")
        self.declare_partials("f", "x")

    def compute(self, inputs, outputs):
        if inputs["x"] < 1.9:
            self.failures += 1
            outputs["f"] = np.nan
            raise self.options["error"]("too thin")
        # As an iterative solver does, it starts from its last output.
        outputs["f"] = 0 * outputs["f"] + inputs["x"] - 2 * np.log(inputs["x"])

    def compute_partials(self, inputs, partials):
        partials["f", "x"] = 1 - 2 / inputs["x"]


def fragile(**options):
    made = problem()
    part = made.model.add_subsystem("part", Fragile(**options), promotes=["*"])
    made.model.add_design_var("x")
    made.model.add_objective("f")
    made.setup()
    return made, part


def test_an_analysis_error_is_a_failed_point():
    made, part = fragile()
    assert made.run_driver().success and part.failures
    assert_allclose(made["x"], 2)


def test_an_analysis_error_in_the_derivatives_is_a_failed_point(monkeypatch):
    def fails_at_first(self, inputs, partials):
        if inputs["x"] != 30 and not failures:
            failures.append(inputs["x"].item())
            raise om.AnalysisError("no adjoint")
        compute_partials(self, inputs, partials)

    failures, compute_partials = [], Fragile.compute_partials
    monkeypatch.setattr(Fragile, "compute_partials", fails_at_first)
    made, _ = fragile()
    assert made.run_driver().success and failures
    assert_allclose(made["x"], 2)


def test_an_analysis_error_at_the_start_is_reported(capsys):
    made, _ = fragile()
    made["x"] = 1
    assert not made.run_driver().success
    assert made.driver.optimize_result.status is Status.NOT_FINITE
    assert "too thin" in capsys.readouterr().out


def test_any_other_exception_passes_through():
    with pytest.raises(ZeroDivisionError, match="too thin"):
        fragile(error=ZeroDivisionError)[0].run_driver()


def test_the_functions_may_be_called_in_any_order(monkeypatch):
    def shuffled(fun, x0, jac, constraints, **rest):
        (row,) = constraints
        assert_allclose(row.jac(np.array([2.0])), 12)
        assert_allclose(fun(np.array([5.0])), 4)
        assert_allclose(row.fun(np.array([3.0])), 27)
        assert_allclose(jac(np.array([5.0])), 4)
        result = minimize(fun, x0, jac=jac, constraints=constraints, **rest)
        fun(x0)
        return result

    minimize = adapter.minimize
    monkeypatch.setattr(adapter, "minimize", shuffled)
    made = problem("f = (x - 3)**2", "g = x**3")
    made.model.add_design_var("x")
    made.model.add_objective("f")
    made.model.add_constraint("g", upper=8)
    assert run(made).success
    assert_allclose([made["x"], made["f"], made["g"]], [[2], [1], [8]])


def test_conflicts_have_the_models_names(capsys):
    made = problem("f = y**2 + sum(x)", "g = 2 * x", "h = y", x=np.zeros(3), g=np.zeros(3))
    made.model.add_design_var("y")
    made.model.add_design_var("x", lower=0, upper=1)
    made.model.add_objective("f")
    made.model.add_constraint("h", lower=0, linear=True)
    made.model.add_constraint("g", lower=[1, 1, 3], alias="thrust")
    assert not run(made).success
    assert made.driver.conflicts == ["thrust[2]", "the bounds of x[2]"]
    assert "thrust[2], the bounds of x[2]" in capsys.readouterr().out


def test_settings_reach_the_solver_and_the_driver_can_run_again():
    made, _ = fragile()
    made.driver.options["maxiter"] = 1
    assert not made.run_driver().success
    assert made.driver.optimize_result.status is Status.ITERATION_LIMIT
    made.driver.opt_settings["maxiter"] = 100
    assert made.run_driver().success
    assert_allclose(made["x"], 2)


def test_a_design_variable_without_effect_is_reported():
    made = problem("f = (x - 3)**2 + 0 * y")
    made.driver.options["singular_jac_behavior"] = "error"
    made.model.add_design_var("x")
    made.model.add_design_var("y")
    made.model.add_objective("f")
    with pytest.raises(RuntimeError, match="design variables have no impact"):
        run(made)


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "openmdao", None)
    monkeypatch.delitem(sys.modules, adapter.__name__)
    with pytest.raises(ImportError, match=r"scipy-glad-polak\[openmdao\]"):
        importlib.import_module(adapter.__name__)


@pytest.mark.parametrize("version", ["3.9.2", "3.44.0", "3.45.0", "3.45.0-dev"])
def test_an_old_openmdao_says_which_is_needed(version, monkeypatch):
    monkeypatch.setattr("openmdao.__version__", version)
    monkeypatch.delitem(sys.modules, adapter.__name__)
    with pytest.raises(ImportError, match=rf"openmdao 3\.45\.1 or later \(not {version}\)"):
        importlib.import_module(adapter.__name__)
