"""`glad_polak` with one safeguard switched off, so that the referee can show what each earns.

python referee.py glad_polak without.restoration without.rho --given gradients
"""

from unittest import mock

from scipy_glad_polak import glad_polak


def _patched(*changes):
    def method(*args, **kwargs):
        patches = [mock.patch(f"scipy_glad_polak._method.{name}", new) for name, new in changes]
        for patch in patches:
            patch.start()
        try:
            return glad_polak(*args, **kwargs)
        finally:
            mock.patch.stopall()

    return method


def _nothing(*args):
    return None


rho = _patched(("run.RHO", 1e-10), ("recovery.RHO", 1e-10))
memory = _patched(("search.MEMORY", 2))
leaps = _patched(("search._leap", lambda *args: 1.0))
parabolas = _patched(("search._best_fraction", lambda *args: 0.5))
repulsion = _patched(("search.is_repelled", _nothing), ("start.leave_singular_bounds", _nothing))
relaxation = _patched(("step._unreachable", _nothing))
rescaling = _patched(
    ("run.Scaling.has_drifted", _nothing), ("run.Scaling.has_drifted_besides_f", _nothing)
)
curvature = _patched(("loop.leave_saddle", _nothing))
retrying = _patched(("recovery.Recovery._retry", _nothing))
exact_terms = _patched(("recovery.Recovery._use_exact_terms", _nothing))
papers_f = _patched(("recovery.Recovery._be_exact", _nothing))
settling = _patched(("recovery.Recovery._settle", _nothing))
restoration = _patched(("recovery.Recovery._restore", _nothing))
fresh_start = _patched(("recovery.Recovery._start_afresh", _nothing))
refreshing = _patched(("recovery.Recovery._refresh", _nothing))


def any_departure(*args, **kwargs):
    """The paper's method as printed."""
    return glad_polak(*args, **kwargs, variant="paper", maxiter=300)
