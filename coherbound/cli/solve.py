"""Computing what `coherbound bound` is asked for, in steps that survive Ctrl-C."""

import math
from argparse import Namespace
from dataclasses import dataclass, replace
from functools import cached_property

import coherbound as cb
from coherbound._base import deadline
from coherbound._base.arrays import Array, States
from coherbound._base.display import format_frequency
from coherbound._base.progress import counted
from coherbound.beyond.proofs.branching import check_proof_size, prove
from coherbound.beyond.saved import BoundWithDesign
from coherbound.bounds.claim import GIVEN, Claim, is_closed
from coherbound.bounds.goal import Goal
from coherbound.bounds.solving import Settings
from coherbound.bounds.synthesis import tightest_bound
from coherbound.errors import DegenerateError
from coherbound.search.find import check_search_size


@dataclass(frozen=True)
class Request:
    """What the command line asks of each model; without a `target`, the power at one port."""

    c_in: Array
    target: Array | None
    goal: Goal
    options: Namespace

    @property
    def no_worse_than(self) -> str | None:
        """The relaxation whose bound caps an unfinished proof."""
        if self.options.relaxation == "tightest":
            return "tightest"
        # As in prove_concentration, the first node is the tight bound on the power at one port.
        return None if self.target is None else "tight"

    def problem(self, model: cb.Model) -> cb.Problem:
        """Return the problem for `model`."""
        if self.target is None:
            return cb.Problem.concentration(model, self.c_in, self.options.output_port - 1)
        return cb.Problem.synthesis(model, self.c_in, self.target)

    def bound(self, model: cb.Model) -> cb.Bound:
        """Return the bound of the chosen relaxation."""
        solver = self.options.solver
        relaxation = self.options.relaxation
        if self.target is None:
            port = self.options.output_port - 1
            return cb.concentration_bound(model, self.c_in, port, solver, relaxation)
        problem = self.problem(model)
        return tightest_bound(problem, self.goal, Settings(solver), relaxation=relaxation)


@dataclass
class Outcome:
    """What is known for one model. A step that Ctrl-C prevented leaves its field at None.

    Attributes
    ----------
    result : Bound or Proof
    design : Design or None
        The best design or, if none meets the threshold, the closest.
    verified : bool or None
    is_shared : bool
        Whether the design is a band's or the user's, and so was not sought for this result.
    joint : Answer or None
        A band's first outcome holds the bound on all its frequencies together, if there is one.
    """

    result: cb.Bound | cb.Proof
    design: cb.Design | None = None
    verified: bool | None = None
    is_shared: bool = False
    joint: cb.Answer | None = None

    @property
    def bound(self) -> float:
        """The value that no configuration exceeds."""
        return self.result.bound if isinstance(self.result, cb.Proof) else self.result.value

    @property
    def stored(self) -> cb.Bound | cb.Proof:
        """The result with its design, which a proof holds already."""
        if isinstance(self.result, cb.Proof) or self.design is None:
            return self.result
        return BoundWithDesign.of(self.result, self.design)

    @cached_property
    def claim(self) -> Claim:
        """What the finished outcome claims."""
        if self.is_shared and self.design is not None:
            return replace(self.result._claim, setting=self.design._setting)
        return self.stored._claim

    def check(self) -> None:
        """Verify the result and the design."""
        assert self.design is not None
        self.verified = self.result.verify() and self.design.verify()
        if self.joint is not None:
            self.verified = self.verified and self.joint.verify()


def all_verified(checks: list[bool | None]) -> bool | None:
    """Return False if a check failed, None if one was not made, and otherwise True."""
    if False in checks:
        return False
    if None in checks:
        return None
    return True


def solve_one(model: cb.Model, request: Request, outcomes: list[Outcome]) -> None:
    """Append the outcome for `model` to `outcomes` as soon as it has a bound, and complete it."""
    options = request.options
    if options.prove is None:
        bound = request.bound(model)
        outcome = Outcome(bound)
        outcomes.append(outcome)
        _search(outcome, bound, options.seed)
    else:
        proof = prove_within(request.problem(model), request, options.prove)
        outcome = Outcome(proof, proof._best)
        outcomes.append(outcome)
        if proof.status == "interrupted":
            raise KeyboardInterrupt
    outcome.check()


def _search(outcome: Outcome, bound: cb.Bound, seed: int) -> None:
    try:
        outcome.design = cb.find_design(bound, seed=seed)
    except cb.ThresholdError as error:
        outcome.design = error.closest
        if error.is_proven and bound.status != "infeasible":
            # Every configuration was tried, and a proof keeps that in a form that is checked.
            proof = prove(bound.problem, bound.goal, seed=seed)
            if proof.status == "interrupted":
                raise KeyboardInterrupt from None
            outcome.result = proof


def prove_within(problem: cb.Problem, request: Request, seconds: float) -> cb.Proof:
    """Run branch and bound on `problem`, as the command line's options ask."""
    options = request.options
    proof = prove(
        problem,
        request.goal,
        time_limit=seconds,
        seed=options.seed,
        progress=not options.sweep,
        no_worse_than=request.no_worse_than,
    )
    if proof.bound == math.inf:  # Ctrl-C came before anything was known
        raise KeyboardInterrupt
    return proof


def solve_together(
    models: list[cb.Model], request: Request, states: States | None, outcomes: list[Outcome]
) -> None:
    """Fill `outcomes` with each model's bound, and the given `states` or the best in common."""
    # What would be refused after all the bounds is refused before them.
    first = request.problem(models[0])
    if states is None:
        check_search_size([first] * len(models))
    if request.options.prove is not None:
        check_proof_size(first, request.goal, request.no_worse_than)

    bounds = []
    for model in counted(models, "band", "point"):
        bounds.append(_bound_at(model, request, is_alone=len(models) == 1))
        outcomes.append(Outcome(bounds[-1]))
    method = GIVEN
    if states is None:
        try:
            common = cb.find_common_design(bounds, seed=request.options.seed)[0]
        except cb.ThresholdError as error:
            common = error.closest
        states = common.states
        method = common.method
    designs = [cb.Design.for_goal(bound.problem, states, method, bound.goal) for bound in bounds]
    outcomes[:] = [Outcome(b, d, is_shared=True) for b, d in zip(bounds, designs, strict=True)]
    if request.options.prove is not None:
        end = deadline.now() + request.options.prove
        if request.target is None and len(models) > 1:
            _prove_jointly(outcomes, request)
        _lower_the_ceiling(outcomes, request, end)
    for outcome in outcomes:
        outcome.check()


def _bound_at(model: cb.Model, request: Request, is_alone: bool) -> cb.Bound:
    try:
        return request.bound(model)
    except (cb.SolverError, DegenerateError) as error:
        if is_alone:
            raise
        where = format_frequency(model.frequency or 0)
        raise type(error)(f"At {where}: {error} Or choose a band without it.") from error


def _prove_jointly(outcomes: list[Outcome], request: Request) -> None:
    """Spend half of the time on the least power over the band, and keep what that improves."""
    options = request.options
    problems = [outcome.result.problem for outcome in outcomes]
    powers = [
        cb.power(problem.model, request.c_in, options.output_port - 1) for problem in problems
    ]
    try:
        joint = cb.maximize(cb.minimum(*powers), time_limit=options.prove / 2, seed=options.seed)
    except cb.TooLargeError:
        return  # The frequencies' own proofs are smaller.
    if joint.bound < min(outcome.bound for outcome in outcomes):
        outcomes[0].joint = joint
    reached = min(outcome.design.value for outcome in outcomes if outcome.design is not None)
    if options.states is None and not is_closed(joint.value, reached, 0):
        designs = [
            cb.Design.evaluate(problem, joint.states, "branch and bound") for problem in problems
        ]
        # In one step, so that Ctrl-C cannot leave the frequencies with different settings.
        outcomes[:] = [replace(o, design=d) for o, d in zip(outcomes, designs, strict=True)]
    if joint.status == "interrupted":
        raise KeyboardInterrupt


def _lower_the_ceiling(outcomes: list[Outcome], request: Request, end: float) -> None:
    """Spend the time until `end` on the lowest bounds, since only those can move the ceiling."""
    joint = outcomes[0].joint
    lowest_first = sorted(outcomes, key=lambda outcome: outcome.bound)
    for outcome in lowest_first:
        assert outcome.design is not None
        ceiling = min(other.bound for other in outcomes)
        if joint is not None:
            ceiling = min(ceiling, joint.bound)
        reached = outcome.design.value if outcome.design.meets_threshold else 0.0
        # No proof can take a bound below what the setting reaches at that frequency.
        if is_closed(ceiling, reached):
            continue
        seconds_left = end - deadline.now()
        # As at one frequency, the first proof always starts.
        if seconds_left <= 0 and outcome is not lowest_first[0]:
            return
        proof = prove_within(outcome.result.problem, request, max(seconds_left, 0))
        if proof.bound < outcome.bound:
            outcome.result = proof
        if proof.status == "interrupted":
            raise KeyboardInterrupt
