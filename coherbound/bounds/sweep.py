"""Several solves along one relaxation's frontier, each started between its neighbours (ours).

The thresholds of a sweep, the slopes of a frontier and the steps of a bisection start between the
earlier solves, from their first iterates with a duality gap under 0.2%. If a warm start does not
reach the tolerance, the program is also solved from a cold start, and the lower bound is kept. The
warm start is included in the cache key, so a cached result is identical to a recomputed one.
"""

from coherbound.bounds.formulations import Relaxation
from coherbound.bounds.goal import Goal
from coherbound.bounds.solving import Settings, Solved, relax
from coherbound.bounds.warm_start import SweepStart
from coherbound.problem import Problem


class Sweep:
    """The solves so far of one problem by one relaxation.

    Each solve gets a warm start from the earlier ones. The warm start is included in the cache key,
    so a cached result is identical to a recomputed one.
    """

    def __init__(self, problem: Problem, method: Relaxation) -> None:
        self.problem, self.method = problem, method
        self._solved: list[Solved] = []

    def relax(self, goal: Goal, settings: Settings) -> Solved:
        """Solve for `goal`. The two ends have no threshold, and get a cold start."""
        near = self._near(goal) if goal.threshold else None
        solved = relax(self.problem, self.method, goal, settings, near)
        self._solved.append(solved)
        return solved

    def _near(self, goal: Goal) -> SweepStart | None:
        """Interpolate between the warm starts on both sides of the goal's threshold."""
        places = []
        for solved in self._solved:
            warm_start, point = solved.warm_start, solved.optimizer
            if warm_start is not None and point is not None and point.power > 0:
                place = goal.kind.threshold_at(point.power, point.strength, warm_start.slope)
                places.append((place, warm_start))
        places.sort(key=lambda pair: pair[0])
        below = [pair for pair in places if pair[0] <= goal.threshold]
        above = places[len(below) :]
        if not (below and above):
            return (below[-1:] + above)[0][1] if places else None
        (low, first), (high, second) = below[-1], above[0]
        share = (goal.threshold - low) / (high - low)
        return first.toward(second, share * goal.kind.share_of_higher_start)
