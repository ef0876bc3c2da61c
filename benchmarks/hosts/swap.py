"""A pytest plug-in that counts each SLSQP or trust-constr solve, and can hand it to glad_polak.

SWAP=1 makes the swap. SWAP_LOG names the JSON-lines file that gets a line for each solve.
"""

import inspect
import json
import os

import scipy.optimize

from scipy_glad_polak import glad_polak

original = scipy.optimize.minimize


def minimize(*args, **kwargs):
    call = inspect.signature(original).bind(*args, **kwargs).arguments
    method = call.get("method") or ("SLSQP" if call.get("constraints") else "")
    if str(method).lower() not in ("slsqp", "trust-constr"):
        return original(*args, **kwargs)
    calls = 0

    def counted(*arguments):
        nonlocal calls
        calls += 1
        return call["fun"](*arguments)

    swap = {"method": glad_polak} if os.environ.get("SWAP") == "1" else {}
    result = original(**call | {"fun": counted} | swap)
    test = os.environ.get("PYTEST_CURRENT_TEST", "").split(" (")[0]
    with open(os.environ["SWAP_LOG"], "a") as log:
        print(json.dumps({"test": test, "calls": calls, "success": bool(result.success)}), file=log)
    return result


def fmin_slsqp(
    func, x0, eqcons=(), f_eqcons=None, ieqcons=(), f_ieqcons=None, bounds=(), fprime=None,
    fprime_eqcons=None, fprime_ieqcons=None, args=(), iter=100, acc=1e-6, iprint=1, disp=None,
    full_output=0, epsilon=None, callback=None,
):  # fmt: skip
    given = [("eq", c, None) for c in eqcons] + [("ineq", c, None) for c in ieqcons]
    given += [("eq", f_eqcons, fprime_eqcons), ("ineq", f_ieqcons, fprime_ieqcons)]
    rows = [{"type": kind, "fun": c, "jac": jac, "args": args} for kind, c, jac in given if c]
    r = minimize(
        func, x0, args, "SLSQP", fprime, bounds=bounds if len(bounds) else None, constraints=rows,
        callback=callback, options={"maxiter": iter, "ftol": acc},
    )  # fmt: skip
    return (r.x, r.fun, r.nit, r.status, r.message) if full_output else r.x


scipy.optimize.minimize, scipy.optimize.fmin_slsqp = minimize, fmin_slsqp
