"""Run other libraries' own tests twice: as written, and with glad_polak for SciPy's solvers.

    python run_hosts.py [openmdao control statsmodels lifelines]

A test is broken if it passes as written and fails after the swap; one that takes a minute fails.
`calls` is the geometric mean, over the tests that pass both ways, of the objective's calls after
the swap over those before it. `--keep FOLDER` keeps pytest's output.
"""

import argparse
import json
import math
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from collections import Counter
from pathlib import Path

HERE = Path(__file__).resolve().parent
QUIET = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "Agg"}


def run(name: str, suite: dict, swap: bool, folder: Path) -> tuple[set[str], Counter]:
    """The tests that passed, and the objective's calls in each test."""
    stem = folder / f"{name}-{'swapped' if swap else 'written'}"
    log, installed = stem.with_suffix(".jsonl"), Path(sysconfig.get_path("purelib"))
    log.write_text("")
    files = [HERE / f if (HERE / f).exists() else installed / f for f in suite["files"]]
    command = [sys.executable, "-m", "pytest", "-p", "swap", "-p", "no:cacheprovider", "-rp"]
    command += ["--tb=short", "--timeout=60", "-c", os.devnull, "--rootdir", files[0].anchor]
    settings = {"SWAP": str(int(swap)), "SWAP_LOG": str(log), "OPENMDAO_REPORTS": "0"}
    settings["PYTHONPATH"] = os.pathsep.join([str(HERE), str(HERE.parent.parent)])
    output = subprocess.run(
        [*command, "-k", suite.get("keyword", ""), *files], cwd=folder, text=True, check=False,
        capture_output=True, env=os.environ | QUIET | settings,
    ).stdout  # fmt: skip
    stem.with_suffix(".txt").write_text(output)
    calls = Counter()
    for solve in map(json.loads, log.read_text().splitlines()):
        calls[solve["test"].split("/")[-1]] += solve["calls"]
    return {test.split("/")[-1] for test in re.findall(r"^PASSED (.*)$", output, re.M)}, calls


def compare(name: str, suite: dict, folder: Path) -> dict:
    (passed, before), (still, after) = (run(name, suite, swap, folder) for swap in (False, True))
    logs = [math.log(after[t] / before[t]) for t in passed & still if after[t] and before[t]]
    if not logs:
        sys.exit(f"{name}: no test both passed and solved anything. Is it installed?")
    ratio = round(math.exp(sum(logs) / len(logs)), 2)
    return {"tests": len(passed), "broken": sorted(passed - still), "calls": ratio}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="all of them by default")
    parser.add_argument("--suites", type=Path, default=HERE / "suites.json")
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--json", type=Path)
    args = parser.parse_args()
    suites, report = json.loads(args.suites.read_text()), {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = (args.keep or Path(temporary)).resolve()
        folder.mkdir(exist_ok=True)
        for name in args.names or suites:
            row = report[name] = compare(name, suites[name], folder)
            print(f"{name}: {len(row['broken'])} of {row['tests']} broken, calls {row['calls']}x")
            print("".join(f"  {test}\n" for test in row["broken"]), end="", flush=True)
    if args.json:
        args.json.write_text(json.dumps(report))


if __name__ == "__main__":
    main()
