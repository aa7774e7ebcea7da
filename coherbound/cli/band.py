"""`coherbound bound --band` and `--states`: one setting against the bound at each frequency."""

import coherbound as cb
from coherbound.bounds.claim import GIVEN
from coherbound.bounds.gap import is_closed
from coherbound.cli.solve import Answer, Question, prove_within
from coherbound.errors import DegenerateError
from coherbound.plumbing import deadline
from coherbound.plumbing.arrays import States
from coherbound.plumbing.display import format_frequency
from coherbound.plumbing.progress import counted
from coherbound.proofs.branching import check_proof_size
from coherbound.search.find import check_search_size


def answer_together(
    models: list[cb.Model], question: Question, states: States | None, answers: list[Answer]
) -> None:
    """Fill `answers` with each model's bound, and with the given `states` or the best in common."""
    # What would be refused after all the bounds is refused before them.
    first = question.problem(models[0])
    if states is None:
        check_search_size([first] * len(models))
    if question.options.prove is not None:
        check_proof_size(first, question.goal, question.no_worse_than)

    bounds = []
    for model in counted(models, "band", "point"):
        bounds.append(_bound_at(model, question, is_alone=len(models) == 1))
        answers.append(Answer(bounds[-1]))
    method = GIVEN
    if states is None:
        try:
            found = cb.find_common_design(bounds, seed=question.options.seed)[0]
        except cb.ThresholdError as error:
            found = error.closest
        states, method = found.states, found.method
    designs = [cb.Design.for_goal(bound.problem, states, method, bound.goal) for bound in bounds]
    answers[:] = [Answer(b, d, is_shared=True) for b, d in zip(bounds, designs, strict=True)]
    if question.options.prove is not None:
        _lower_the_ceiling(answers, question)
    for answer in answers:
        answer.check()


def _bound_at(model: cb.Model, question: Question, is_alone: bool) -> cb.Bound:
    try:
        return question.bound(model)
    except (cb.SolverError, DegenerateError) as error:
        if is_alone:
            raise
        where = format_frequency(model.frequency or 0)
        raise type(error)(f"At {where}: {error} Or choose a band without it.") from error


def _lower_the_ceiling(answers: list[Answer], question: Question) -> None:
    """Spend the time for proofs on the lowest bounds, since only those can move the ceiling."""
    end = deadline.now() + question.options.prove
    lowest_first = sorted(answers, key=lambda answer: answer.bound)
    for answer in lowest_first:
        assert answer.design is not None
        ceiling = min(other.bound for other in answers)
        reached = answer.design.value if answer.design.meets_threshold else 0.0
        # No proof can take a bound below what the setting reaches at that frequency.
        if is_closed(ceiling, reached):
            continue
        seconds_left = end - deadline.now()
        # As at one frequency, the first proof always starts.
        if seconds_left <= 0 and answer is not lowest_first[0]:
            return
        proof = prove_within(answer.result.problem, question, max(seconds_left, 0))
        if proof.bound < answer.bound:
            answer.result = proof
        if proof.status == "interrupted":
            raise KeyboardInterrupt
