"""The whole strength–fidelity plane at once: what is ruled out, and what is reached (ours)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from coherbound._base.arrays import Array
from coherbound._base.display import Summarised, rounded_up
from coherbound._base.fields import check_items, check_type, set_fields
from coherbound._base.storage import migrates, storable
from coherbound.bounds.certificate import Certificate
from coherbound.bounds.claim import fit_note
from coherbound.bounds.envelope import outer_corners, widest_gap
from coherbound.bounds.formulations import Relaxation
from coherbound.bounds.goal import Goal
from coherbound.bounds.question import question_rows, reflection_note
from coherbound.bounds.result import Bound, proves, with_duality_gap
from coherbound.bounds.solving import Settings, Solved, Sweep, check_sizes, no_certificate
from coherbound.bounds.synthesis import reciprocal_cap, relaxations, simple_caps
from coherbound.errors import InputError, check_number, warn
from coherbound.model import Model
from coherbound.model.problem import Problem
from coherbound.search.design import Design, Objective, meets_threshold
from coherbound.search.find import best_found
from coherbound.search.rounding import round_and_polish
from coherbound.search.scalarization import scalarized_designs

_MAX_SLOPES = 60
_ROUNDING_STARTS = 16


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(Summarised):
    """The answer to "can this hardware reach at least this fidelity and this strength?".

    Attributes
    ----------
    status : {"ruled out", "reached", "undecided"}
    design : Design or None
        The configuration that reaches them.
    max_strength : float
        The bound on U at that fidelity.
    model : Model
    problem : Problem
    fidelity, strength : float
        What was required.

    Examples
    --------
    >>> cb.pareto_bound(small, np.diag([1, 0, 0, 0]), np.eye(4)).classify(0.3, 1e-9).status
    'ruled out'
    """

    status: str
    design: Design | None
    max_strength: float
    model: Model
    problem: Problem | None = None
    fidelity: float = 0.0
    strength: float = 0.0

    _title = "Verdict on a requirement"

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        rows = {"model": self.model.caption} if self.problem is None else _question(self.problem)
        rows["required"] = f"strength ≥ {self.strength:.12g} and fidelity ≥ {self.fidelity:.12g}"
        rows["verdict"] = self.status
        rows["strength ≤"] = f"{rounded_up(self.max_strength)} at that fidelity"
        if self.design is not None:
            rows["achieved"] = _point(self.design)
            rows["states"] = self.design.bits
        return rows


def _question(problem: Problem) -> dict[str, str]:
    # The fidelity makes the target count even if it is one port.
    rows = question_rows([problem], Goal("fidelity"))
    del rows["maximised"]
    return rows | reflection_note(problem, Goal()) | fit_note(problem)


def _point(design: Design) -> str:
    return f"strength {design.strength:.4g} at fidelity {design.fidelity:.3f}"


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Summarised):
    """The intersection of all bounds, valid at every fidelity, and the best designs found.

    Attributes
    ----------
    problem : Problem
    certificates : tuple of Certificate
        Each proves U − μS ≤ h, and so U ≤ h·F / (F − μ) wherever F > μ.
    designs : tuple of Design
        None of them beats another in both F and U.
    duality_gap : float
        The solver's duality gap for the whole curve. By its estimate, more solves could not lower
        F and U together by more than this share.

    Examples
    --------
    >>> frontier = cb.pareto_bound(small, np.eye(4) / 4, cb.synthesis_scenario("FC"))
    >>> all(d.strength <= frontier.max_strength(d.fidelity) for d in frontier.designs)
    True
    """

    problem: Problem
    certificates: tuple[Certificate, ...]
    designs: tuple[Design, ...]
    duality_gap: float

    _title = "Bound on the frontier of strength and fidelity"

    def __post_init__(self) -> None:
        check_type("problem", self.problem, Problem)
        set_fields(
            self,
            certificates=check_items("certificates", self.certificates, Certificate),
            designs=check_items("designs", self.designs, Design),
            duality_gap=check_number("duality_gap", self.duality_gap, 0, 1),
        )
        if not self.certificates:
            raise InputError("A frontier needs a certificate; make one with pareto_bound.")

    @property
    def value(self) -> float:
        """The bound on U whatever the fidelity."""
        return float(self.max_strength(0.0))

    def max_strength(self, fidelity: ArrayLike = 0.0) -> Any:
        """Bound U where F ≥ `fidelity`, a number or an array; 0 where that is out of reach."""
        return self._bound("strength", fidelity)

    def max_fidelity(self, strength: ArrayLike = 0.0) -> Any:
        """Bound F where U ≥ `strength`, a number or an array; 0 where that is out of reach."""
        return self._bound("fidelity", strength)

    def _bound(self, quantity: str, thresholds: ArrayLike) -> Any:
        def bound(threshold: float) -> float:
            goal = Goal.checked(quantity, threshold, Goal(quantity).constrained)
            return goal.least(self.certificates)

        values = np.vectorize(bound, otypes=[float])(thresholds)
        return values if values.ndim else float(values)

    def outline(self) -> tuple[Array, Array]:
        """Return F and U along the frontier, from F = 0 to the largest F not ruled out.

        The curve is convex between its corners, which are among the points, so the straight lines
        that join them are a bound too.
        """
        power, strength = outer_corners(self.certificates)[1].T
        top = self.max_fidelity()
        corners = np.unique(np.clip([*(strength / power), top], 0, top))
        steps = np.linspace(0, len(corners) - 1, 3 * len(corners) - 2)
        fidelity = np.append(0.0, np.interp(steps, np.arange(len(corners)), corners))
        return fidelity, self.max_strength(fidelity)

    def classify(self, fidelity: float, strength: float) -> Verdict:
        """Say whether F ≥ `fidelity` with U ≥ `strength` is ruled out, reached, or undecided.

        If neither the bounds nor the stored designs decide it, the search of `find_design` looks
        for a configuration, which takes a few seconds at 100 elements.
        """
        goal = Goal.checked("strength", fidelity, "fidelity")
        check_number("strength", strength, 0)
        limit = self.max_strength(fidelity)

        def verdict(status: str, design: Design | None = None) -> Verdict:
            return Verdict(
                status=status,
                design=design,
                max_strength=limit,
                model=self.problem.model,
                problem=self.problem,
                fidelity=fidelity,
                strength=strength,
            )

        def reaches(design: Design) -> bool:
            return design.strength >= strength and meets_threshold(design, goal)

        if (stored := next(filter(reaches, self.designs), None)) is not None:
            asked = Design.for_goal(self.problem, stored.states, stored.method, goal)
            return verdict("reached", asked)
        if strength > limit or not limit:
            return verdict("ruled out")
        known = np.array([design.states for design in self.designs]) if self.designs else None
        if reaches(found := best_found(self.problem, goal, None, 0, known)):
            return verdict("reached", found)
        return verdict("undecided")

    def verify(self) -> bool:
        """Check every certificate and every design against the frontier's own problem."""
        return (
            all(proves(c, "strength", self.problem) for c in self.certificates)
            and all(design._holds_for(self.problem) for design in self.designs)
            # The summary relies on the order, from the highest strength to the highest fidelity.
            and _undominated(self.designs) == self.designs
        )

    def summary(self) -> dict[str, str]:
        """Return the rows that Jupyter shows."""
        rows = _question(self.problem)
        rows["strength ≤"] = f"{rounded_up(self.value)} at any fidelity"
        rows["fidelity ≤"] = f"{rounded_up(self.max_fidelity(), '.3f')} at any strength"
        if self.designs:
            rows["strongest design"] = _point(self.designs[0])
            rows["most faithful design"] = _point(self.designs[-1])
        return rows


@migrates("Frontier")
def _from_any_format(**stored: Any) -> Frontier:
    return Frontier(**with_duality_gap(stored))


def pareto_bound(
    model: Model,
    c_in: ArrayLike,
    target: ArrayLike,
    repetition: str = "single",
    solver: str = "structured",
    relaxation: str = "paper",
    *,
    tolerance: float = 5e-3,
    known: Iterable[Bound | Design] = (),
    search: bool = True,
    seed: int = 0,
) -> Frontier:
    """Bound the Pareto frontier of strength and fidelity, at every fidelity at once.

    The bound is the intersection of Eqs. (29) and (33) with supporting lines of the relaxation
    behind Eqs. (48) and (52). Lines are added where they gain most. With `relaxation="tightest"`,
    each of several solves can take a minute at 100 elements.

    Parameters
    ----------
    model, c_in
        As for `concentration_bound`.
    target, repetition
        As for `strength_bound`.
    solver, relaxation
        As for `concentration_bound`.
    tolerance : float
        The curve is refined until more solves could not lower F and U together by more than this
        share.
    known : iterable of Bound or Design
        Results for the same problem, such as a sweep of thresholds, which save solves.
    search : bool
        Whether to look for designs along the whole frontier too.
    seed : int
        As for `coordinate_descent`.

    Returns
    -------
    Frontier
        Its `max_strength` and `max_fidelity` give bounds, and its `classify` judges a requirement.

    Raises
    ------
    InputError
        If a matrix is invalid, or if a known result is for another problem.
    SolverError
        If no certificate is found, as can happen when the network is lossless or active.

    Examples
    --------
    >>> frontier = pareto_bound(small, np.eye(4) / 4, cb.synthesis_scenario("FC"))
    >>> frontier.classify(0, frontier.value / 2).status, frontier.max_strength(1.0)
    ('reached', 0.0)
    """
    problem = Problem.synthesis(model, c_in, target)
    settings = Settings(solver)
    check_number("tolerance", tolerance, 1e-6, 1)
    methods = relaxations(problem, repetition, relaxation)
    paper, *ours = methods
    check_sizes(problem, methods)
    known = list(known)
    if not all(result.problem.is_same_as(problem) for result in known):
        raise InputError("known holds a result for another model, input or target; leave it out.")
    if not all(r.goal.kind.needs_target for r in known if isinstance(r, Bound)):
        raise InputError("known holds a bound that is not on U or F; leave it out.")
    # A certificate for a problem that differs by rounding nearly always holds for this one too.
    bounds = [r for r in known if isinstance(r, Bound) and r.certificate.holds(problem)]
    solved = [Solved(bound.certificate, optimizer=bound.optimizer) for bound in bounds]
    # The paper's frontier is always traced first, so that a tighter one can never lie above it.
    solved += simple_caps(problem, settings)
    gap = _trace(Sweep(problem, paper), settings, tolerance, solved)
    if relaxation != "paper":
        solved += reciprocal_cap(problem, settings)
    for method in ours:
        gap = _trace(Sweep(problem, method), settings, tolerance, solved)
    if gap > tolerance:
        warn(f"The frontier is valid, but refined only to {gap:.2%}.")
    edges = outer_corners([s.certificate for s in solved if s.certificate])[0]
    if edges[-1].slope > 0:
        raise no_certificate(problem)
    designs = [
        Design.for_goal(problem, result.states, result.method, result.goal)
        for result in known
        if isinstance(result, Design)
    ]
    if search:
        designs += _search(problem, solved, methods[-1], edges[-1].level, seed)
    return Frontier(problem, tuple(edges), _undominated(designs), gap)


def _trace(sweep: Sweep, settings: Settings, tolerance: float, solved: list[Solved]) -> float:
    """Add the sweep's two ends to `solved`, then slopes until its polygons meet; return the gap."""
    solved += [sweep.relax(Goal(end), settings) for end in ("strength", "fidelity")]
    slopes: set[float] = set()
    while True:
        inner = [s.optimizer for s in solved if s.optimizer and s.optimizer.method == sweep.method]
        points = np.array([(o.power, o.strength) for o in inner]).reshape(-1, 2)
        gap, slope = widest_gap([s.certificate for s in solved if s.certificate], points)
        if gap <= tolerance or slope is None or slope in slopes or len(slopes) == _MAX_SLOPES:
            return gap
        slopes.add(slope)
        rough = Settings(settings.solver, tolerance / 100)
        solved.append(sweep.relax(Goal("slope", slope), rough))


def _search(
    problem: Problem, solved: list[Solved], method: Relaxation, scale: float, seed: int
) -> list[Design]:
    """Scalarise as the paper does, and round each optimizer toward its own stretch of frontier."""
    designs = list(scalarized_designs(problem, scale, "CD", seed=seed))
    for result in solved:
        point, line = result.optimizer, result.certificate
        if point is None or line is None or (point.method != method and not point.method.real):
            continue
        # The weight whose level lines are tangent to U = h·F / (F − μ) at the optimizer.
        steepness = max(line.slope, 0) * point.power**2 / scale
        weight = steepness / (steepness + line.level) if line.level > 0 else 1.0
        objective = Objective(weight, scale)
        designs.append(round_and_polish(problem, point, objective, _ROUNDING_STARTS, seed))
    return designs


def _undominated(designs: Iterable[Design]) -> tuple[Design, ...]:
    """Return the designs on their own frontier, strongest first."""
    kept: list[Design] = []
    for design in sorted(designs, key=lambda d: -d.strength):
        if not kept or design.fidelity > kept[-1].fidelity + 1e-12:
            kept.append(design)
    return tuple(kept)
