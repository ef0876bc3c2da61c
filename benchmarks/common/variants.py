"""`glad_polak` with other options, under names that a benchmark can take as a solver."""

from scipy_glad_polak import glad_polak


def eight_starts(*args, **options):
    return glad_polak(*args, **options, starts=8)


def papers_steps(*args, **options):
    return glad_polak(*args, **options, variant="paper", maxtime=5)
