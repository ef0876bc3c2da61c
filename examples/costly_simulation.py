"""Design a cooling fin with a simulator that fails part of the way through, and lose nothing."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from scipy_glad_polak import glad_polak

LENGTH, CONDUCTIVITY, CONVECTION, HEAT = 0.1, 200.0, 50.0, 400.0  # m, W/m/K, W/m^2/K, W/m
CELLS = 40


class Simulator:
    """One run gives the fin's area and its temperature. It remembers only its last point."""

    def __init__(self, fails_at=None):
        self.x, self.runs, self.fails_at = None, 0, fails_at

    def __call__(self, x):
        if not np.array_equal(x, self.x):
            self.runs += 1
            if self.runs == self.fails_at:
                raise ConnectionError("the licence server went away")
            self.output, self.x = self.run(x), x.copy()
        return self.output

    @staticmethod
    def run(x):
        """x is the thickness in mm, at even spaces from the root to the tip."""
        thickness = np.interp(np.linspace(0, 1, CELLS - 1), np.linspace(0, 1, len(x)), x)
        width, slopes = LENGTH / CELLS, np.diff(np.eye(CELLS), axis=0)
        conduction = slopes.T * (CONDUCTIVITY * 1e-3 * thickness / width) @ slopes
        balance = conduction + 2 * CONVECTION * width * np.eye(CELLS)
        rise = np.linalg.solve(balance, HEAT * np.eye(CELLS)[0])
        return {"area": 1e3 * LENGTH * thickness.mean(), "rise": rise[0]}


def design(simulator, **options):
    return minimize(
        lambda x: simulator(x)["area"],
        np.full(4, 5.0),
        method=glad_polak,
        bounds=[(0.3, 10)] * 4,
        constraints={"type": "ineq", "fun": lambda x: 60 - simulator(x)["rise"]},
        options={"maxpoints": 1000, **options},
    )


with tempfile.TemporaryDirectory() as folder:
    checkpoint = Path(folder, "fin.db")
    first, second = Simulator(fails_at=30), Simulator()
    try:
        design(first, checkpoint=checkpoint)
    except ConnectionError as error:
        print(f"run {first.runs} failed, with {error.glad_polak_result.fun:.1f} mm^2 the best area")
    result = design(second, checkpoint=checkpoint)

repeated = first.runs + second.runs - result.npoints
print(f"{result.fun:.1f} mm^2, with thicknesses of {result.x.round(2)} mm")
print(f"{result.npoints} runs were needed, and the failure cost {repeated} more")
