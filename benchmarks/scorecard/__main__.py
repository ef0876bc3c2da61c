"""Run the benchmarks, and print each figure beside the one stored for the current release.

    python -m benchmarks.scorecard --data FOLDER     all of them
    python -m benchmarks.scorecard --quick           about five minutes of them
    python -m benchmarks.scorecard loops referee/values

The release's figure stands in brackets where it differs, and WORSE marks one that has worsened by
more than rounding or the machine's load would explain. The exit status is then 1.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from itertools import groupby
from pathlib import Path

from .cards import CARDS, QUICK, named, table_of
from .compare import markdown, worsened
from .readers import Lines

ROOT = Path(__file__).resolve().parents[2]
RELEASE = Path(__file__).with_name("release.json")
PAGE = ROOT / "docs/benchmarks.md"
SEED = 1000  # the first, in the stored figures


def run(name: str, folder: Path, args: argparse.Namespace) -> Lines:
    """One card's lines. A file that an earlier run left in the folder is read as it is."""
    card, path = CARDS[name], folder / f"{name.replace('/', '-')}.json"
    if not path.exists():
        module, *words = (w.format(data=args.data, seed=args.seed) for w in card.command.split())
        python = args.hosts_python if name == "hosts" else sys.executable
        command = [python, "-m", f"benchmarks.{module}", *words, "--json", path]
        start = time.perf_counter()
        with path.with_suffix(".txt").open("w") as log:
            if subprocess.run(command, cwd=ROOT, stdout=log, stderr=log).returncode:
                sys.exit(f"{name} failed:\n{path.with_suffix('.txt').read_text()}")
        print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr, flush=True)
    return card.read(json.loads(path.read_text()))


def as_table(figures: dict[str, Lines], cards: list[str]) -> Lines:
    """The lines of several cards, each labelled with its card's part of the table."""
    return {
        f"{card.partition('/')[2].replace('_', ' ')}, {label}".removeprefix(", "): line
        for card in cards
        for label, line in figures.get(card, {}).items()
    }


def publish(tables: dict[str, Lines]) -> None:
    """Replace the table under each comment `<!-- name -->` on the page."""
    text = PAGE.read_text()
    for name, lines in tables.items():
        text = re.sub(rf"(<!-- {name} -->\n)(\|.*\n)*", rf"\g<1>{markdown(lines, {})}", text)
    PAGE.write_text(text)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"tables or cards: {', '.join(CARDS)}")
    parser.add_argument("--quick", action="store_true", help=", ".join(QUICK))
    parser.add_argument("--data", type=Path, help="a folder that holds minlplib/ and nist/")
    parser.add_argument("--seed", type=int, default=SEED, help="the first, for generated problems")
    parser.add_argument("--hosts-python", default=sys.executable, help="one with their packages")
    parser.add_argument(
        "--keep", type=Path, help="a folder for the runs; those in it are not rerun"
    )
    parser.add_argument("--store", metavar="VERSION", help="make these the release's figures")
    parser.add_argument("--publish", action="store_true", help="rewrite the tables in the docs")
    args = parser.parse_args()
    try:
        args.cards = named([*args.names, *(QUICK if args.quick else ())]) or list(CARDS)
    except ValueError as error:
        parser.error(str(error))
    if args.data is not None:
        args.data = args.data.resolve()
    elif needing := [name for name in args.cards if "{data}" in CARDS[name].command]:
        parser.error(f"--data is needed for {', '.join(needing)}")
    if args.store and args.seed != SEED:
        parser.error(f"the stored figures are those of --seed {SEED}")
    if args.publish and args.cards != named([table_of(card) for card in args.cards]):
        parser.error("--publish needs whole tables")
    return args


def main() -> None:
    args, release = parse(), json.loads(RELEASE.read_text())
    with tempfile.TemporaryDirectory() as temporary:
        folder = (args.keep or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        figures = {name: run(name, folder, args) for name in args.cards}
    print(f"In brackets: {release['version']}, where it differs.")
    tables, worse = {}, []
    for name, group in groupby(sorted(figures, key=table_of), table_of):
        cards = list(group)
        tables[name], stored = as_table(figures, cards), as_table(release["figures"], cards)
        worse += [(name, *place) for place in sorted(worsened(tables[name], stored))]
        print(f"\n{name}\n{markdown(tables[name], stored)}", end="")
    print(f"\nWorse: {len(worse)}", *("; ".join(place) for place in worse), sep="\n  ")
    if args.store:
        kept = release["figures"] if args.store == release["version"] else {}
        stored = {"version": args.store, "figures": kept | figures}
        text = json.dumps(stored, indent=1)
        RELEASE.write_text(re.sub(r"\d\.\d{5,}", lambda m: f"{float(m[0]):.4f}", text) + "\n")
    if args.publish:
        publish(tables)
    sys.exit(1 if worse else 0)


if __name__ == "__main__":
    main()
