"""Answering the command line's question for one model, in steps that survive Ctrl-C."""

import math
from argparse import Namespace
from dataclasses import dataclass, replace
from functools import cached_property

import coherbound as cb
from coherbound.bounds.claim import Claim
from coherbound.bounds.goal import Goal
from coherbound.bounds.solving import Settings, smallest
from coherbound.bounds.synthesis import candidates
from coherbound.plumbing.arrays import Array
from coherbound.proofs.branching import prove
from coherbound.search.answered import BoundWithDesign


@dataclass(frozen=True)
class Question:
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
        solver, relaxation = self.options.solver, self.options.relaxation
        if self.target is None:
            port = self.options.output_port - 1
            return cb.concentration_bound(model, self.c_in, port, solver, relaxation)
        problem = self.problem(model)
        solved = candidates(problem, self.goal, "single", relaxation, Settings(solver))
        return smallest(self.goal.quantity, problem, self.goal, solved)


@dataclass
class Answer:
    """What is known for one model. A step that Ctrl-C prevented leaves its field at None.

    Attributes
    ----------
    result : Bound or Proof
    design : Design or None
        The best design or, if none meets the threshold, the closest.
    verified : bool or None
    is_shared : bool
        Whether the design is a band's or the user's, and so was not sought for this result.
    """

    result: cb.Bound | cb.Proof
    design: cb.Design | None = None
    verified: bool | None = None
    is_shared: bool = False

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
        """What the finished answer claims."""
        if self.is_shared and self.design is not None:
            return replace(self.result._claim, setting=self.design._setting)
        return self.stored._claim

    def check(self) -> None:
        """Verify the result and the design."""
        assert self.design is not None
        self.verified = self.result.verify() and self.design.verify()


def all_verified(checks: list[bool | None]) -> bool | None:
    """Return False if a check failed, None if one was not made, and otherwise True."""
    if False in checks:
        return False
    if None in checks:
        return None
    return True


def answer(model: cb.Model, question: Question, answers: list[Answer]) -> None:
    """Append the answer for `model` to `answers` as soon as it has a bound, and complete it."""
    options = question.options
    if options.prove is None:
        bound = question.bound(model)
        answers.append(found := Answer(bound))
        _search(found, bound, options.seed)
    else:
        proof = prove_within(question.problem(model), question, options.prove)
        answers.append(found := Answer(proof, proof._best))
        if proof.status == "interrupted":
            raise KeyboardInterrupt
    found.check()


def _search(found: Answer, bound: cb.Bound, seed: int) -> None:
    try:
        found.design = cb.find_design(bound, seed=seed)
    except cb.ThresholdError as error:
        found.design = error.closest
        if error.is_proven and bound.status != "infeasible":
            # Every configuration was tried, and a proof keeps that in a form that is checked.
            proof = prove(bound.problem, bound.goal, seed=seed)
            if proof.status == "interrupted":
                raise KeyboardInterrupt from None
            found.result = proof


def prove_within(problem: cb.Problem, question: Question, seconds: float) -> cb.Proof:
    """Run branch and bound on `problem`, as the command line's options ask."""
    options = question.options
    proof = prove(
        problem,
        question.goal,
        time_limit=seconds,
        seed=options.seed,
        progress=not options.sweep,
        no_worse_than=question.no_worse_than,
    )
    if proof.bound == math.inf:  # Ctrl-C came before anything was known
        raise KeyboardInterrupt
    return proof
