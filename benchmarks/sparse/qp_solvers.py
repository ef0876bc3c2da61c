"""Compare the sparse QP solver with piqp and Clarabel, on single QPs and in whole solves.

    python -m benchmarks.sparse.qp_solvers --only '^case'
    python -m benchmarks.sparse.large glad_polak benchmarks.sparse.qp_solvers.with_piqp

The first command keeps the first QPs with inequalities that each problem of large.py meets. The
libraries get them with the shift that ours ended with, at no cost. A solver "delivers" if its step
is as good as the method asks for: it breaks the rows by at most 2% of max(violation, |d|^2 / 100),
and misses at most 2% of the progress of the best such step. The libraries know no radius, so QPs
whose solution lies beyond it are left out. Times are CPU times; a library's includes its analysis
of the pattern, which ours does once for a run.

In the second, a library replaces our interior-point method and nothing else. Its Hessian is made
convex along the equalities, and the active-set method cleans its solution.
"""

import time
from contextlib import suppress
from functools import partial
from unittest import mock

import clarabel
import numpy as np
import piqp
from scipy import sparse

from scipy_glad_polak import glad_polak
from scipy_glad_polak._linalg import active_set, saddle, sparse_qp

from ..common.command import chosen, parser_for, save
from ..common.judge import geometric_mean
from ..common.table import print_table
from . import large

SHARE, NEGLIGIBLE = 0.02, 1e-6


def matrices(qp: active_set.Subproblem):
    """H and A, with a variable added for each regularised row."""
    system, soft = qp.system, qp.regularisation.nonzero()[0]
    hessian = sparse.csr_array(system.hessian.matrix) + sparse.diags_array(system.shift)
    slack = sparse.diags_array(-np.sqrt(qp.regularisation), format="csc")[:, soft]
    return (
        sparse.csc_matrix(sparse.block_diag((hessian, sparse.eye_array(len(soft))))),
        np.r_[qp.gradient, np.zeros(len(soft))],
        sparse.csr_matrix(sparse.hstack((system.jacobian, slack))),
    )


# Each returns the step, the multipliers, whether the library claims success, and its time.


def by_piqp(qp, hessian, gradient, a, tolerance=1e-8):
    k, m, limit = qp.layout.equalities, qp.layout.general, -qp.rows
    place = (qp.layout.sign[m:] > 0).astype(int), qp.layout.bounded_variable
    box = np.repeat([[-np.inf], [np.inf]], len(gradient), axis=1)
    box[place] = (limit * qp.layout.sign)[m:]
    rows = a[:k].tocsc(), limit[:k], a[k:m].tocsc(), np.full(m - k, -np.inf), limit[k:m]
    start, solver = time.process_time(), piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = min(tolerance, NEGLIGIBLE)
    solver.settings.eps_duality_gap_rel = tolerance
    solver.setup(hessian, gradient, *rows, *box)
    is_solved, result = solver.solve() == piqp.PIQP_SOLVED, solver.result
    seconds = time.process_time() - start
    y = np.r_[result.y, result.z_u, np.array([result.z_bl, result.z_bu])[place]]
    return result.x[: qp.layout.n].copy(), y, is_solved, seconds


def by_clarabel(qp, hessian, gradient, a, tolerance=1e-8):
    k, count = qp.layout.equalities, qp.layout.count
    cones = [clarabel.ZeroConeT(k), clarabel.NonnegativeConeT(count - k)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = min(tolerance, NEGLIGIBLE)
    settings.tol_gap_rel = tolerance
    arguments = sparse.triu(hessian, format="csc"), gradient, a.tocsc(), -qp.rows, cones
    start = time.process_time()
    result = clarabel.DefaultSolver(*arguments, settings).solve()
    seconds, is_solved = time.process_time() - start, "Solved" in str(result.status)
    return np.array(result.x)[: qp.layout.n], np.array(result.z), is_solved, seconds


def in_whole_solves(library):
    def solve(qp, guess):
        is_equality = qp.layout.least_multiplier < 0
        qp.system.factorise(np.where(is_equality, qp.regularisation, saddle.INACTIVE), guess)
        d, y, is_solved, _ = library(qp, *matrices(qp))
        if not is_solved:
            return None
        active = is_equality | (y > -(qp.rows + qp.system.jacobian @ d))
        return active_set.solve_by_active_set(qp, active, y, 3) or (d, y * active)

    def method(*args, **kwargs):
        with mock.patch.object(sparse_qp, "solve_by_interior_point", solve):
            return glad_polak(*args, **kwargs)

    return method


with_piqp, with_clarabel = in_whole_solves(by_piqp), in_whole_solves(by_clarabel)
LIBRARIES = {
    "piqp 1e-8": by_piqp,
    "piqp 1e-2": partial(by_piqp, tolerance=1e-2),
    "Clarabel 1e-8": by_clarabel,
    "Clarabel 1e-2": partial(by_clarabel, tolerance=1e-2),
}


class Enough(Exception):
    pass


def first_qps(name: str, most: int) -> list[tuple]:
    """Each QP, its matrices, our step and our time."""
    kept, solve = [], sparse_qp.OneSidedQuadratic.solve

    def recording(self, gradient, rows, radius, regularisation=0.0):
        start = time.process_time()
        solution = solve(self, gradient, rows, radius, regularisation)
        seconds, layout = time.process_time() - start, self.layout
        if not regularisation and radius < np.inf and layout.equalities < layout.count:
            qp = active_set.Subproblem(layout, self.system, gradient, rows, 0 * rows, radius)
            kept.append((qp, matrices(qp), solution and solution[0], seconds))
        if len(kept) == most:
            raise Enough
        return solution

    problem = large.load(name)
    with (
        mock.patch.object(sparse_qp.OneSidedQuadratic, "solve", recording),
        mock.patch.object(sparse_qp, "proximal_centre", return_value=None),  # the same QP for all
        suppress(Enough),
    ):
        large.with_scipy(glad_polak, large.Meter(problem), "hessians")
    return kept


def delivered(qp, hessian, gradient, a, steps) -> np.ndarray | None:
    """Which steps are good enough; None if no step meets the rows, or the best is too long."""
    values, violations = np.full((2, len(steps)), np.inf)
    for k, d in enumerate(steps):
        if d is not None:
            violations[k] = abs(np.maximum(qp.rows + a @ d, qp.layout.least_multiplier)).max()
            allowed = SHARE * max(qp.violation, min(abs(d).max(), 1) ** 2 / 100)
            if violations[k] <= max(allowed, NEGLIGIBLE):
                values[k] = gradient @ d + d @ (hessian @ d) / 2
    # Breaking rows lowers the objective, so a feasible step sets the standard if there is one.
    best = min(range(len(steps)), key=lambda k: (not violations[k] <= 1e-9, values[k]))
    if values[best] == np.inf or abs(steps[best]).max() > 2 * qp.radius:
        return None
    return values <= values[best] + SHARE * abs(gradient) @ abs(steps[best]) + NEGLIGIBLE


def main() -> None:
    parser = parser_for(__doc__, without=["solvers", "--misses", "--workers"])
    parser.add_argument("--qps", type=int, default=8, help="the most QPs from one problem")
    args = parser.parse_args()
    good, seconds = [], []
    for name in chosen(large.listed(), args.only):
        for qp, arrays, step, ours in first_qps(name, args.qps):
            steps, _, _, times = zip(*(by(qp, *arrays) for by in LIBRARIES.values()), strict=True)
            if (verdicts := delivered(qp, *arrays, (step, *steps))) is not None:
                good.append(verdicts)
                seconds.append((ours, *times))
    seconds = np.array(seconds)
    lines = {
        solver: {
            "problems": len(good),
            "delivered": sum(int(verdicts[k]) for verdicts in good),
            "total_s": seconds[:, k].sum(),
            "time": geometric_mean(seconds[:, k] / seconds[:, 0]),
        }
        for k, solver in enumerate(["ours", *LIBRARIES])
    }
    print_table(lines)
    save(args.json, [], lines)


if __name__ == "__main__":
    main()
