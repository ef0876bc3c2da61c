"""Reduce what each benchmark writes to the few lines that the scorecard shows."""

from ..common.judge import geometric_mean, totals
from ..generated.restated import ERRORS

Lines = dict[str, dict[str, float]]  # the figures by line, and then by column


def summary(found: dict, columns: str = "") -> Lines:
    """The benchmark's own table, or some of its columns."""
    return {
        label.rpartition("variants.")[2]: {key: line[key] for key in columns.split() or line}
        for label, line in found["summary"].items()
    }


def _with_ratios(found: dict, columns: str, peer: str, ratios: dict[str, str]) -> Lines:
    """Those columns, and the costs in `ratios` over the peer's, under their new names."""
    lines, costs = summary(found, columns), found["summary"]
    for solver, line in lines.items():
        line |= {name: costs[solver][key] / costs[peer][key] for name, key in ratios.items()}
    return lines


def small(found: dict) -> Lines:
    ratios = {"fun_calls": "fun_calls", "jac_calls": "jac_calls", "time": "own_ms"}
    lines = _with_ratios(found, "problems solved best false unsaid", "SLSQP", ratios)
    penalties = [r["penalty"] for r in found["rows"] if r["solver"] == "glad_polak" and r["solved"]]
    lines["glad_polak"]["modest_penalty"] = sum(penalty <= 1e4 for penalty in penalties)
    return lines


def rough(found: dict) -> Lines:
    lines = summary(found, "problems solved false unsaid fun_calls")
    lines["glad_polak"]["infeasible"] = sum(row["status"] == "4" for row in found["rows"])
    return lines


def nonconvex(found: dict) -> Lines:
    lines = summary(found, "problems solved best false unsaid f")
    for line in lines.values():
        line["fun_calls"] = line.pop("f")
        if len(lines) == 1:  # the lowest value of one solver is its own
            del line["best"]
    return lines


def restated(found: dict) -> Lines:
    exact = [row for row in found["rows"] if row["as"] not in ("plain", *ERRORS)]
    spoiled = [row for row in found["rows"] if row["as"] in ERRORS]
    return {
        label: totals(rows, ("solved", "false", "unsaid", "infeasible"))
        | {"fun_calls": geometric_mean(row["fun_calls"] for row in rows if row["solved"])}
        for label, rows in (("exact", exact), ("spoiled", spoiled))
    }


def loops(found: dict) -> Lines:
    lines = {}
    for solver in ("glad_polak", "warm"):
        own = [row for row in found["rows"] if row["solver"] == solver]
        lines[solver] = {f"{row['loop']}_time": row["ratio"] for row in own}
        lines[solver]["time"] = geometric_mean(row["ratio"] for row in own)
        lines[solver]["wrong"] = sum(row["wrong"] for row in own)
    return lines


def _over_ipopt(rows: list[dict], key: str, verdict: str) -> list[float]:
    """Our cost over IPOPT's, on each problem where both have that verdict."""
    theirs = {row["name"]: row[key] for row in rows if row["solver"] == "ipopt" and row[verdict]}
    ours = [row for row in rows if row["solver"] == "glad_polak" and row[verdict]]
    return [row[key] / theirs[row["name"]] for row in ours if row["name"] in theirs]


def large(found: dict) -> Lines:
    columns = "problems solved best false unsaid nit"
    lines = _with_ratios(found, columns, "ipopt", {"memory": "peak_mb", "time": "own_s"})
    lines["glad_polak"]["worst_time"] = max(_over_ipopt(found["rows"], "own_s", "solved"))
    return lines


def scale(found: dict) -> Lines:
    times = _over_ipopt(found["rows"], "own_s", "success")
    line = {"problems": len(found["rows"]) // 2, "solved": len(times)}
    line |= {"time": geometric_mean(times), "worst_time": max(times)}
    line["worst_memory"] = max(_over_ipopt(found["rows"], "peak_mb", "success"))
    return {"glad_polak": line}


def everyday_fits(found: dict) -> Lines:
    lines = _with_ratios(found, "fits right lost on_bound most", "scipy", {"calls": "calls"})
    for solver, line in lines.items():
        line["time"] = found["summary"][solver]["cpu_ms"] / found["summary"]["trf"]["cpu_ms"]
    return lines


def cutest_fits(found: dict) -> Lines:
    columns = "problems solved best false unsaid most"
    return _with_ratios(found, columns, "trf", {"calls": "calls", "time": "own_ms"})


def nist(found: dict) -> Lines:
    lines = {}
    for solver, own in found["summary"].items():
        line = lines["trf" if solver == "trf" else "glad_polak"] = {"problems": own["runs"]}
        line |= {"six_digits": own["6 digits"], "false": own["false"], "calls": own["calls"]}
        if own["deviations"] != "-":
            line["deviations"] = own["deviations"]
    return lines


def hosts(found: dict) -> Lines:
    return {name: line | {"broken": len(line["broken"])} for name, line in found.items()}
