"""The runs that make up the scorecard. A card's name is its table, a slash, and its part of it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from . import readers

TWISTS = {"far": "gradients", "zero": "gradients", "units": "gradients"}
TWISTS |= {"noise": "values", "rounded": "values", "failing": "values"}
EIGHT_STARTS = "benchmarks.common.variants.eight_starts"
PAPERS_STEPS = "benchmarks.common.variants.papers_steps"


class Card(NamedTuple):
    command: str  # a module of `benchmarks` and its arguments, with {data} and {seed} to fill in
    read: Callable[[dict], readers.Lines]  # takes what the command wrote with --json


def _cards():
    yield "medium", Card("usage.medium glad_polak SLSQP --seed {seed}", readers.summary)
    yield "loops", Card("usage.loops glad_polak warm SLSQP", readers.loops)
    for given in ("hessians", "gradients", "values"):
        solvers = "glad_polak SLSQP" if given == "values" else "glad_polak ipopt SLSQP"
        yield f"referee/{given}", Card(f"small.referee {solvers} --given {given}", readers.small)
    paper = f"small.referee {PAPERS_STEPS} --given hessians --only ^HS --traced"
    yield "paper", Card(paper, partial(readers.summary, columns="problems solved false"))
    for twist, given in TWISTS.items():
        command = f"small.rough glad_polak --twist {twist} --given {given} --traced"
        yield f"rough/{twist}", Card(command, readers.rough)

    minlplib = "small.minlplib --data {data}/minlplib --seconds 15"
    for given, solvers in (
        ("hessians", f"glad_polak {EIGHT_STARTS} ipopt pounce"),
        ("gradients", "glad_polak"),
        ("values", "glad_polak"),
    ):
        yield f"minlplib/{given}", Card(f"{minlplib} {solvers} --given {given}", readers.nonconvex)

    seeds = "--first-seed {seed} --seeds"
    for given in ("gradients", "values"):
        command = f"generated.models glad_polak SLSQP --given {given} {seeds} 10"
        columns = "problems solved false unsaid fun_calls"
        yield f"models/{given}", Card(command, partial(readers.summary, columns=columns))
        command = f"generated.restated glad_polak --given {given} {seeds} 10"
        yield f"restated/{given}", Card(command, readers.restated)
    yield "costly/exact", Card(f"generated.costly --tol 1e-4 1e-2 {seeds} 10", readers.summary)
    rounded = f"generated.costly --tol 1e-2 --digits 7 {seeds} 10"
    yield "costly/seven_digits", Card(rounded, readers.summary)

    for given in ("hessians", "gradients"):
        command = f"sparse.large glad_polak ipopt --given {given}"
        yield f"large/{given}", Card(command, readers.large)
    for size in (10_000, 100_000):
        yield f"scale/{size}", Card(f"sparse.scale glad_polak ipopt --size {size}", readers.scale)
    yield "qp_solvers", Card("sparse.qp_solvers --only ^case.{{2,3}}_", readers.summary)

    yield "everyday_fits", Card(f"fits.everyday_fits {seeds} 10", readers.everyday_fits)
    for given in ("gradients", "values"):
        command = f"fits.cutest_fits glad_polak trf --given {given}"
        yield f"cutest_fits/{given}", Card(command, readers.cutest_fits)
        nist = f"fits.nist --data {{data}}/nist --given {given}"
        yield f"nist/{given}", Card(f"{nist} scipy_glad_polak.least_squares trf", readers.nist)
        yield f"nist/{given}_at_1e-15", Card(f"{nist} trf --tol 1e-15", readers.nist)

    yield "hosts", Card("hosts.run_hosts", readers.hosts)
    yield "features", Card("usage.features", readers.summary)
    yield "autodiff", Card("usage.autodiff", readers.summary)
    yield "dymos", Card("usage.dymos_brachistochrone --segments 20 100", readers.summary)


CARDS = dict(_cards())
QUICK = (
    "medium", "loops", "rough/far", "rough/units", "models", "costly/exact", "scale/10000",
    "everyday_fits",
)  # fmt: skip


def named(names: list[str]) -> list[str]:
    """The cards with these names, or in these tables."""
    for name in names:
        if not any(name in (card, table_of(card)) for card in CARDS):
            raise ValueError(f"There is no card {name!r}. The cards are: {', '.join(CARDS)}.")
    return [card for card in CARDS if card in names or table_of(card) in names]


def table_of(card: str) -> str:
    return card.partition("/")[0]
