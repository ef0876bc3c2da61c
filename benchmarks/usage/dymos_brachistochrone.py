"""Time `GladPolakDriver` beside `ScipyOptimizeDriver` (SLSQP) on Dymos's brachistochrone.

    python -m benchmarks.usage.dymos_brachistochrone --segments 20 100 300

Both drivers get the same model, colouring and tolerance. `error` is that of the time of descent,
against the cycloid's. `total_s` is the driver's whole run. `colouring_s` is OpenMDAO's search for a
colouring, and `own_s` leaves out that, the model and its total derivatives.
"""

import contextlib
import io
import tempfile
import time
import warnings
from unittest import mock

import dymos as dm
import numpy as np
import openmdao.api as om
from dymos.examples.brachistochrone.brachistochrone_ode import BrachistochroneODE
from openmdao.utils import coloring
from scipy.optimize import brentq

from scipy_glad_polak.openmdao import GladPolakDriver

from ..common.command import parser_for, save
from ..common.table import print_table

DRIVERS = {"glad_polak": GladPolakDriver, "SLSQP": om.ScipyOptimizeDriver}
GRAVITY, WIDTH, DROP = 9.80665, 10.0, 5.0


def time_along_the_cycloid():
    angle = brentq(lambda a: (a - np.sin(a)) / (1 - np.cos(a)) - WIDTH / DROP, 1, 6)
    return angle * np.sqrt(DROP / (1 - np.cos(angle)) / GRAVITY)


def brachistochrone(driver, segments, folder):
    problem = om.Problem(driver=driver, reports=False, work_dir=folder)
    driver.declare_coloring()
    phase = dm.Phase(
        ode_class=BrachistochroneODE, transcription=dm.Radau(num_segments=segments, order=3)
    )
    problem.model.add_subsystem("traj", dm.Trajectory()).add_phase("phase", phase)
    phase.set_time_options(fix_initial=True, duration_bounds=(0.5, 10))
    phase.add_state("x", fix_initial=True, fix_final=True)
    phase.add_state("y", fix_initial=True, fix_final=True)
    phase.add_state("v", fix_initial=True)
    phase.add_control(
        "theta", continuity=True, rate_continuity=True, units="deg", lower=0.01, upper=179.9
    )
    phase.add_parameter("g", units="m/s**2", val=GRAVITY)
    phase.add_objective("time", loc="final", scaler=10)
    problem.model.linear_solver = om.DirectSolver()
    problem.setup()
    phase.set_time_val(initial=0.0, duration=2.0)
    phase.set_state_val("x", [0, WIDTH])
    phase.set_state_val("y", [10, 10 - DROP])
    phase.set_state_val("v", [0, 9.9])
    phase.set_control_val("theta", [5, 100.5])
    return problem


@contextlib.contextmanager
def timed_colouring():
    seconds, colour = [], coloring.dynamic_total_coloring

    def timed(*args, **kwargs):
        start, found = time.perf_counter(), colour(*args, **kwargs)
        seconds.append(time.perf_counter() - start)
        return found

    with mock.patch.object(coloring, "dynamic_total_coloring", timed):
        yield seconds


def run(solver, segments):
    driver = DRIVERS[solver](tol=1e-6, maxiter=1000, disp=False)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        problem = brachistochrone(driver, segments, folder)
        with timed_colouring() as seconds:
            result = problem.run_driver()
    n = sum(value.size for value in driver.get_design_var_values().values())
    error = problem.get_val("traj.phase.timeseries.time")[-1, 0] - time_along_the_cycloid()
    figures = {"n": n, "solved": int(result.success), "error": float(error)}
    figures |= {"runs": result.model_evals, "derivatives": result.deriv_evals}
    own = result.runtime - sum(seconds) - result.model_time - result.deriv_time
    return figures | {"total_s": result.runtime, "colouring_s": sum(seconds), "own_s": own}


if __name__ == "__main__":
    parser = parser_for(__doc__, without=["solvers", "--only", "--misses", "--workers"])
    parser.add_argument("solvers", nargs="*", default=list(DRIVERS), help="glad_polak, SLSQP")
    parser.add_argument("--segments", type=int, nargs="+", default=[20, 100, 300])
    args = parser.parse_args()
    warnings.simplefilter("ignore", om.OpenMDAOWarning)
    lines = {f"{k} segments, {s}": run(s, k) for k in args.segments for s in args.solvers}
    print_table(lines)
    save(args.json, [], lines)
