"""What the stopping rule and the verdict's rays make of values whose noise is known."""

import numpy as np
import pytest
from rooms import at, quadratic

from scipy_glad_polak._derivatives.sizes import Noise
from scipy_glad_polak._method.verdict.directions import onwards
from scipy_glad_polak._method.verdict.evidence import Evidence
from scipy_glad_polak._method.verdict.floor import along_the_floor
from scipy_glad_polak._method.verdict.rays import follow

# Its floor is the diagonal, and its lowest point is far along that.
VALLEY = quadratic([[1 + 1e-9, -1], [-1, 1 + 1e-9]], [1001, 1001])[0]
FALL = VALLEY(np.ones(2))


def lowest_on(rays, evidence, budget):
    found = [follow(evidence, ray, budget).lowest for ray in rays]
    return min(point.sample.values[0] for point in found if point is not None)


def test_distant_values_find_a_floor_that_lies_between_two_directions():
    room, iterate = at([1, 1], VALLEY)
    evidence, budget = Evidence(room.oracle, room.history, iterate), 1e-3 * FALL
    rays = along_the_floor(evidence, list(np.eye(2)), budget)
    assert lowest_on(rays, evidence, budget) < FALL / 2


def test_the_path_of_the_last_steps_leads_on_along_the_floor():
    room, iterate = at([1, 1], VALLEY)
    room.history.recent.append(at([0, 0], VALLEY)[1].sample)
    evidence = Evidence(room.oracle, room.history, iterate)
    assert lowest_on(onwards(evidence), evidence, 1e-3 * FALL) < FALL / 2


@pytest.mark.parametrize(("deviation", "has_ended"), [(1e-6, False), (1e-2, True)])
def test_a_fall_within_the_noise_is_no_gain(deviation, has_ended):
    room, iterate = at([1.0], np.sum, np.ones_like)
    noise = Noise(np.array([deviation]), np.ones(1), True)
    frame = iterate.frame._replace(sizes=iterate.frame.sizes._replace(noise=noise))
    gains, problem = room.history.gains, room.oracle.problem
    for x in 1 - 1e-4 * np.arange(5):
        gains.note_round()
        gains.note(iterate.at(problem.evaluate(np.array([x])), frame), 0.0)
    assert gains.have_ended(1) is has_ended
