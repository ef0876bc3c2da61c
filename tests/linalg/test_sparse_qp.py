"""The sparse QP and the rest of the sparse algebra, against daqp, linprog and numpy.linalg."""

from dataclasses import dataclass

import daqp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import isotonic_regression, linprog

from scipy_glad_polak._linalg import algebra_for
from scipy_glad_polak._linalg.composite import Composite
from scipy_glad_polak._linalg.stacked import Stacked
from scipy_glad_polak._problem.limits import Limits

SEEDS = range(12)


@dataclass
class QP:
    """The last `bounds` rows of the Jacobian are bounds."""

    hessian: np.ndarray
    gradient: np.ndarray
    jacobian: np.ndarray
    rows: np.ndarray
    equalities: int = 0
    bounds: int = 0

    def places(self):
        """Each side's row among the variables and the constraints, and its sign."""
        count, n = self.jacobian.shape
        bounds = self.jacobian[count - self.bounds :]
        general = n + np.arange(count - self.bounds)
        signs = np.r_[np.ones(len(general)), bounds.sum(axis=1)]
        return np.r_[general, abs(bounds).argmax(axis=1)], signs

    def general(self):
        return sparse.csr_array(self.jacobian[: len(self.jacobian) - self.bounds])

    def signed(self, y):
        place, sign = self.places()
        return np.bincount(place, y * sign, sum(self.general().shape)).astype(float)

    def limits(self, rows):
        (place, sign), size = self.places(), sum(self.general().shape)
        lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
        upper[place[sign > 0]], lower[place[sign < 0]] = -rows[sign > 0], rows[sign < 0]
        lower[place[: self.equalities]] = -rows[: self.equalities]
        return lower, upper

    def algebra(self, check_time=lambda: None):
        layout = Limits(*self.limits(-np.ones(len(self.jacobian))), self.jacobian.shape[1])
        return algebra_for(layout, True, check_time)

    def quadratic(self, form="sparse", guess=None, check_time=lambda: None):
        part = {
            "sparse": sparse.csr_array(self.hessian),
            "dense": self.hessian,
            "products": self.hessian.dot,
        }[form]
        return self.algebra(check_time).quadratic(
            Composite.sum_of([part], len(self.gradient)),
            self.general(),
            self.signed(np.zeros(len(self.rows)) if guess is None else guess),
        )

    def solve(self, radius=np.inf, regularisation=0.0, **settings):
        return self.solved_by(self.quadratic(**settings), radius, regularisation)

    def solved_by(self, quadratic, radius, regularisation=0.0):
        """The step, and the multipliers of the sides."""
        solution = quadratic.solve(self.gradient, *self.limits(self.rows), radius, regularisation)
        if solution is None:
            return None
        place, sign = self.places()
        y = solution[1][place] * sign
        y[len(y) - self.bounds :] = np.maximum(y[len(y) - self.bounds :], 0.0)
        return solution[0], y

    def by_daqp(self):
        is_equality = np.arange(len(self.rows)) < self.equalities
        limits = -self.rows, np.where(is_equality, -self.rows, -1e30)
        sense = (5 * is_equality).astype(np.intc)
        d, _, flag, info = daqp.solve(
            self.hessian, self.gradient, self.jacobian, *limits, sense, primal_tol=1e-11
        )
        assert flag == 1
        return d, info["lam"]

    def value(self, d):
        return self.gradient @ d + d @ self.hessian @ d / 2

    def violation(self, d):
        reached = self.rows + self.jacobian @ d
        return max(reached.max(), -reached[: self.equalities].min(initial=0.0))


def random_qp(seed, curvature=1.0, tight=0.0, n=40, equalities=8, inequalities=50):
    """A feasible QP in a box. A share `tight` of the general inequalities meet in one point."""
    random = np.random.default_rng(seed)
    root = random.normal(size=(n, n)) * (random.random((n, n)) < 0.05)
    shape = equalities + inequalities, n
    general = random.normal(size=shape) * (random.random(shape) < 0.15) + np.eye(*shape)
    slack = random.random(inequalities) * (random.random(inequalities) >= tight)
    rows = -general @ random.uniform(-0.5, 0.5, n) - np.r_[np.zeros(equalities), slack]
    return QP(
        curvature * (root @ root.T + 0.1 * np.eye(n)),
        random.normal(size=n),
        np.vstack((general, np.eye(n), -np.eye(n))),
        np.r_[rows, -np.ones(2 * n)],
        equalities,
        2 * n,
    )


@pytest.mark.parametrize("form", ["sparse", "dense", "products"])
@pytest.mark.parametrize("curvature", [1.0, 1e-3])
def test_convex_problems_agree_with_daqp(form, curvature):
    for seed in SEEDS:
        qp = random_qp(seed, curvature)
        (d, y), (true_d, true_y) = qp.solve(form=form), qp.by_daqp()
        assert_allclose(d, true_d, atol=1e-5)
        assert_allclose(y, true_y, atol=1e-5)
        assert np.array_equal(y != 0, true_y != 0)
        held = y[-qp.bounds :] > 0
        assert not (qp.rows + qp.jacobian @ d)[-qp.bounds :][held].any()


@pytest.mark.parametrize("tight", [0.0, 0.7, 1.0])
def test_degenerate_linear_programmes_agree_with_linprog(tight):
    for seed in SEEDS:
        qp = random_qp(seed, 0.0, tight)
        qp.jacobian[1], qp.rows[1] = qp.jacobian[0], qp.rows[0]
        a, b, k = qp.jacobian, -qp.rows, qp.equalities
        truth = linprog(qp.gradient, a[k:], b[k:], a[:k], b[:k], (None, None))
        d, y = qp.solve()
        assert qp.value(d) == pytest.approx(truth.fun, abs=1e-7)
        assert qp.violation(d) < 1e-8 and y[k:].min() >= 0
        assert_allclose(a.T @ y, -qp.gradient, atol=1e-7)
        assert abs(y) @ abs(a @ d - b) < 1e-7


def test_an_inexact_step_gains_nearly_all_and_keeps_the_bounds():
    inexact = 0
    for seed in SEEDS:
        qp = random_qp(seed, 1e-3)
        (d, y), (true_d, true_y) = qp.solve(radius=10.0), qp.by_daqp()
        inexact += y[: -qp.bounds].all()
        assert abs(qp.value(d) - qp.value(true_d)) <= 0.03 * abs(true_y) @ abs(qp.rows)
        assert qp.violation(d) <= 0.02 * qp.violation(0 * d)
        assert abs(d).max() <= 1
    assert inexact


def test_repeated_inexact_steps_end_exactly():
    for seed in SEEDS:
        qp, y = random_qp(seed, 1e-3), None
        true_y = qp.by_daqp()[1]
        for _ in range(6):
            d, y = qp.solve(radius=10.0, guess=y)
            qp.gradient, qp.rows = qp.gradient + qp.hessian @ d, qp.rows + qp.jacobian @ d
        assert_allclose(y, true_y, atol=1e-7)
        assert np.array_equal(y != 0, true_y != 0)


def test_the_right_guess_costs_one_factorisation():
    qp, calls = random_qp(0), []
    qp.solve(guess=qp.by_daqp()[1], check_time=lambda: calls.append(1))
    assert len(calls) == 1


@pytest.mark.parametrize("row", [0, 20])
@pytest.mark.parametrize("radius", [10.0, np.inf])
def test_conflicting_rows_have_no_solution(row, radius):
    for seed in SEEDS:
        qp = random_qp(seed)
        qp.jacobian[row + 1], qp.rows[row + 1] = -qp.jacobian[row], 0.1 - qp.rows[row]
        assert qp.solve(radius) is None


def test_regularised_rows_agree_with_explicit_slacks():
    for seed in SEEDS:
        qp, weight = random_qp(seed), 1e-2
        general, n = len(qp.rows) - qp.bounds, len(qp.gradient)
        qp.rows[:general] += 1.0
        hessian = np.eye(n + general) / weight
        hessian[:n, :n] = qp.hessian
        jacobian = np.hstack((qp.jacobian, -np.eye(len(qp.rows), general)))
        wider = QP(hessian, np.r_[qp.gradient, np.zeros(general)], jacobian, qp.rows, qp.equalities)
        (d, y), (true_d, true_y) = qp.solve(regularisation=weight), wider.by_daqp()
        assert_allclose(d, true_d[:n], atol=1e-7)
        assert_allclose(y, true_y, atol=1e-6)


@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_regularised_rows_always_have_a_solution(form):
    for seed in SEEDS:
        qp = random_qp(seed, 0.0)
        qp.gradient[:], qp.rows[: -qp.bounds] = 0.0, 30.0
        assert qp.solve(1.0, form=form) is None
        d, _ = qp.solve(1.0, 1e-6, form=form)
        assert abs(d).max() <= 1


def test_rows_that_need_a_long_step_keep_their_multipliers():
    qp = QP(np.eye(2), np.zeros(2), np.array([[1.0, 0.0]]), np.array([-100.0]), 1)
    assert_allclose(np.r_[qp.solve(radius=1.0)], [100, 0, -100])


def test_rows_that_are_out_of_reach_must_give_way():
    qp = QP(np.eye(2), np.zeros(2), np.array([[1e-4, 0.0]]), np.array([-1.0]), 1)
    assert qp.solve(radius=1.0) is None
    d, _ = qp.solve(1.0, 1e-10)
    assert 0.01 < d[0] <= 2


@pytest.mark.parametrize("form", ["sparse", "dense", "products"])
def test_an_indefinite_hessian_gives_a_feasible_step_downhill(form):
    for seed in SEEDS:
        qp = random_qp(seed, equalities=0)
        qp.hessian -= 2 * np.eye(len(qp.hessian))
        qp.rows = -abs(qp.rows)
        d, _ = qp.solve(form=form)
        assert qp.violation(d) < 1e-8 and qp.value(d) < -0.1


def test_curvature_across_the_equalities_is_left_alone():
    qp = QP(np.diag([-1.0, 2.0]), np.ones(2), np.array([[1.0, 0.0]]), np.array([-3.0]), 1)
    quadratic = qp.quadratic()
    assert_allclose(np.r_[qp.solved_by(quadratic, 10.0)], [3, -0.5, 2])
    assert not quadratic.is_modified
    qp.hessian *= -1
    quadratic = qp.quadratic()
    assert qp.solved_by(quadratic, 10.0)[0][1] < 0
    assert quadratic.is_modified


def test_one_variable_at_a_pole_does_not_freeze_the_others():
    qp = QP(np.diag([-1e10, 1, 1, 1, 1]), np.ones(5), np.zeros((0, 5)), np.zeros(0))
    assert_allclose(qp.solve()[0][1:], -1, rtol=1e-3)


@pytest.mark.parametrize("form", ["sparse", "dense"])
@pytest.mark.parametrize("part", ["hessian", "gradient", "jacobian", "rows"])
def test_nan_ends_the_solve_without_a_solution(form, part):
    qp = random_qp(0, 0.0)
    getattr(qp, part).flat[0] = np.nan
    assert qp.solve(10.0, form=form, check_time=iter(range(1000)).__next__) is None


def test_a_long_step_is_shortened():
    qp = QP(np.zeros((3, 3)), np.array([1.0, -2.0, 0.0]), np.zeros((0, 3)), np.zeros(0))
    assert_allclose(qp.solve(radius=4.0)[0], [-2, 4, 0], rtol=1e-6)


def test_a_long_chain_of_active_rows():
    n = 400
    data = np.sin(np.linspace(0, 7, n)) + 0.1 * np.random.default_rng(0).normal(size=n)
    qp = QP(np.eye(n), -data, -np.diff(np.eye(n), axis=0), np.zeros(n - 1))
    assert_allclose(qp.solve()[0], isotonic_regression(data).x, atol=1e-7)


def test_badly_conditioned_rows_with_large_multipliers():
    """The convex sequence nearest to a concave one is its least-squares line."""
    t = np.linspace(0, 1, 1000)
    data = np.sin(3 * t)
    qp = QP(np.eye(len(t)), -data, -np.diff(np.eye(len(t)), 2, axis=0) / 2, np.zeros(len(t) - 2))
    d, y = qp.solve()
    assert y.max() > 1e4
    assert_allclose(d, np.polyval(np.polyfit(t, data, 1), t), atol=1e-2)
    qp.gradient, qp.rows = qp.gradient + d, qp.jacobian @ d
    assert_allclose(d + qp.solve(guess=y)[0], np.polyval(np.polyfit(t, data, 1), t), atol=1e-6)


@pytest.mark.parametrize("form", ["sparse", "dense", "products"])
def test_check_time_stops_a_solve_at_any_stage(form):
    qp, calls = random_qp(0, 1e-3), []
    qp.solve(form=form, check_time=lambda: calls.append(1))
    assert len(calls) > 5
    for allowed in (0, len(calls) // 2, len(calls) - 1):
        with pytest.raises(StopIteration):
            qp.solve(form=form, check_time=iter(range(allowed)).__next__)


def test_normal_equations_projector_and_dependence_filter():
    qp, random = random_qp(0), np.random.default_rng(1)
    qp.jacobian[2] = qp.jacobian[0] - qp.jacobian[1]
    jacobian, algebra = qp.general(), qp.algebra()
    a = np.vstack((np.eye(40), jacobian.toarray()))
    active = np.isin(np.arange(len(a)), [30, 31, *range(40, 55)])
    diagonal, y = 1e-4 + random.random(len(a)), random.normal(size=len(a))
    solve = algebra.normal(Stacked(jacobian), diagonal)
    project = algebra.projector(jacobian, active)
    along, dependent = null_space(a[active]), null_space(a[active].T)
    assert_allclose(project(qp.gradient), along @ along.T @ qp.gradient, atol=1e-9)
    assert_allclose(solve(y), np.linalg.solve(a @ a.T + np.diag(diagonal), y), atol=1e-9)
    kept = algebra.dependence_filter(jacobian, active)(y * active)
    assert_allclose(kept[active], dependent @ dependent.T @ y[active], atol=1e-4)


def test_one_sharp_negative_curvature_does_not_hold_back_the_other_directions():
    curvatures, gradient = np.r_[-100.0, np.full(19, 100.0)], np.r_[1e-3, np.ones(19)]
    qp = QP(np.diag(curvatures), gradient, np.eye(20)[-1:], np.zeros(1), 1)
    d, _ = qp.solve(radius=10.0)
    assert_allclose(d[1:], np.r_[-gradient[1:-1] / 100, 0], rtol=0.05, atol=1e-9)
    assert -1e-3 < d[0] < 0


def test_the_damping_of_one_step_does_not_shorten_a_later_one_that_fits():
    qp = QP(None, None, np.eye(20)[-1:], None, 1)
    algebra = qp.algebra()
    for size in (1e6, 0.1):
        quadratic = algebra.quadratic(
            algebra.identity(), sparse.eye_array(20).tocsr()[-1:], np.zeros(21)
        )
        d, _ = quadratic.solve(np.full(20, -size), *qp.limits(np.zeros(1)), 1.0)
        assert_allclose(d[:-1], min(size, 1.0), rtol=1e-6)


@pytest.mark.parametrize("margin", [-1e-3, 1e-3])
def test_convexity_along_the_active_rows_agrees_with_the_eigenvalues(margin):
    for seed in SEEDS:
        qp = random_qp(seed)
        active = np.arange(len(qp.rows)) < 20
        basis = null_space(qp.jacobian[active])
        least = np.linalg.eigvalsh(basis.T @ qp.hessian @ basis)[0]
        hessian = Composite(sparse.csr_array(qp.hessian + (margin - least) * np.eye(40)), [])
        proof = qp.algebra().proves_convex(hessian, qp.general(), qp.signed(active) != 0, 1e-8)
        assert proof == (margin > 0)
