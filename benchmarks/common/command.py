"""The options that the benchmarks have in common."""

import argparse
import json
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

OPTIONS = {
    "solvers": {"nargs": "+", "help": "glad_polak, a peer's name, or module.function"},
    "--only": {"default": "", "help": "a regular expression on the problems' names"},
    "--misses": {"action": "store_true", "help": "list what the first solver missed"},
    "--json": {"type": Path, "help": "write every row here"},
    "--workers": {"type": int, "default": os.cpu_count(), "help": "solves at a time"},
}


def parser_for(description: str, without: Iterable[str] = ()) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name, settings in OPTIONS.items():
        if name not in without:
            parser.add_argument(name, **settings)
    return parser


def chosen(names: Iterable[str], only: str) -> list[str]:
    found = [name for name in names if re.search(only, name)]
    return found or sys.exit(f"No problem's name matches {only!r}.")


def save(path: Path | None, rows: list[dict], summary: dict | None = None) -> None:
    if path:
        path.write_text(json.dumps({"summary": summary, "rows": rows}))
