"""Checking extremes that were found on a surrogate against the original model."""

from dataclasses import replace
from typing import Literal

import numpy as np

from niss._checks import one_of, whole_number
from niss._types import Seed
from niss.errors import InconclusiveWarning, PboundWarning, issue
from niss.problem import Problem
from niss.quantities import Quantity, check_arguments
from search.checks import FEWEST_RUNS, Checker
from search.extremes import SIDES
from search.objective import SENSES
from search.pool import draw_pools
from search.results import Extremes
from search.runs import Runs
from search.verdicts import Finding, inconclusive

FEWEST_VERIFICATION_RUNS = 2 * FEWEST_RUNS
USUAL_VERIFICATION_RUNS = 24
_POOL_SIZE = 2**15


def verify(
    problem: Problem,
    extremes: Extremes,
    *,
    budget: int = USUAL_VERIFICATION_RUNS,
    method: Literal["residuals", "monte_carlo"] = "residuals",
    rng: Seed = None,
) -> Extremes:
    """Check `extremes`, found on a surrogate, on fresh runs of `problem`'s original model.

    The intervals hold the quantity at the parameter values found. No check shows that those are
    the true extremes, or rules out a failure mode far from every run.

    Args:
        problem: The Problem with the original model.
        extremes: From `find_extremes` on `problem.with_model(surrogate)`, or from `analyze`.
        budget: The most runs to spend, on both extremes together.
        method: `"residuals"` measures the surrogate's error at its limit state and probes the
            tails; tens of runs are enough. `"monte_carlo"` samples the model at each optimum
            (Pedroni and Zio, section III.C.2), with an exact binomial interval; it takes
            several hundred failures to confirm a probability.

    >>> from niss import Normal
    >>> from search import find_extremes
    >>> problem = Problem(lambda x: 3.05 - x, {"x": Normal(mean=(0, 1), std=1)})
    >>> found = find_extremes(problem.with_model(lambda x: 3 - x), rng=0)
    >>> upper = verify(problem, found, rng=0).upper
    >>> f"{upper.surrogate_value:.3f} is {upper.verdict} to {upper.value:.3f}"
    '0.023 is corrected to 0.020'
    """
    if not isinstance(extremes, Extremes):
        raise TypeError("write verify(problem, extremes), with the result of find_extremes second")
    check_arguments(problem, extremes.quantity)
    whole_number("budget", budget, FEWEST_VERIFICATION_RUNS)
    one_of("method", method, ("residuals", "monte_carlo"))
    problem = problem._for_output(extremes.quantity.output)
    _check_same_question(problem, extremes)
    refuse_failed_runs(problem)

    rng = np.random.default_rng(rng)
    extremes = extremes._for_verification(rng)
    with Runs(problem, budget) as runs:
        findings = check_both(extremes, runs, budget, rng, method)
    (lower, upper), notes = (finding.extreme for finding in findings), warnings_of(findings)
    quantity, searched = extremes.quantity, extremes._searched
    issue(notes)
    return Extremes(lower, upper, quantity, len(runs), notes, runs.to_frame(), _searched=searched)


def check_both(
    extremes: Extremes, runs: Runs, budget: int, rng: np.random.Generator, method: str = "residuals"
) -> list[Finding]:
    """Findings for the lower and the upper extreme, from at most `budget` more runs."""
    emulated, quantity = extremes._searched, extremes.quantity
    # An earlier check's correction is dropped: this one starts from the surrogate again.
    both = [replace(e, value=e.surrogate_value) for e in (extremes.lower, extremes.upper)]
    if both[0].at == both[1].at:
        both.pop()
    pools = draw_pools(emulated, quantity, extremes._points[: len(both)], _POOL_SIZE, rng)

    width = abs(extremes.upper.surrogate_value - extremes.lower.surrogate_value)
    checker = Checker(runs, width, rng)
    if not emulated._joint.random:
        senses = SENSES if len(both) == 2 else (0,)
        cases = zip(both, pools, senses, strict=True)
        findings = [checker.without_randomness(*case, budget // len(both)) for case in cases]
    else:
        check = checker.by_residuals if method == "residuals" else checker.by_monte_carlo
        findings = [check(*case, budget // len(both)) for case in zip(both, pools, strict=True)]

    for finding in findings:
        if finding.discredits:
            findings = _discredited(findings, quantity, finding.reason)
    lower, upper = findings[0], findings[-1]
    if lower.extreme.value <= upper.extreme.value:
        return [lower, upper]
    if lower.reason or upper.reason:
        return [
            inconclusive(f.extreme, f.reason or "the bounds cross", discredits=f.discredits)
            for f in (upper, lower)
        ]
    return [upper, lower]


def share_doubts(quantities: list[Quantity], findings: list[list[Finding]]) -> list[list[Finding]]:
    """A run that discredits the surrogate for one quantity does so for all that read its output."""
    shared = list(findings)
    for source, (finding, _) in zip(quantities, findings, strict=True):
        for index, quantity in enumerate(quantities):
            # A name and a position may mean the same output.
            is_apart = (
                type(source.output) is type(quantity.output) and source.output != quantity.output
            )
            if finding.discredits and not is_apart:
                shared[index] = _discredited(findings[index], quantity, finding.reason)
    return shared


def _discredited(findings: list[Finding], quantity: Quantity, reason: str) -> list[Finding]:
    unlimited = (replace(finding.extreme, interval=quantity._limits) for finding in findings)
    return [inconclusive(extreme, reason, discredits=True) for extreme in unlimited]


def warnings_of(findings: list[Finding]) -> tuple[PboundWarning, ...]:
    return tuple(
        InconclusiveWarning(f"the {side} bound is inconclusive: {finding.reason}")
        for side, finding in zip(SIDES, findings, strict=True)
        if finding.reason
    )


def refuse_failed_runs(problem: Problem) -> None:
    if problem.model.on_error == "bound":
        raise ValueError(
            'a surrogate cannot allow for failed runs, so on_error="bound" works in find_extremes '
            'alone; use on_error="raise", and return a failing value where the model breaks down'
        )


def _check_same_question(problem: Problem, extremes: Extremes) -> None:
    searched = extremes._searched
    for name in ("inputs", "dependence", "failure", "threshold"):
        ours, theirs = (repr(getattr(side, name)) for side in (problem, searched))
        if ours != theirs:
            raise ValueError(
                f"the extremes were found for other {name}: {theirs}, not {ours}. "
                "Search problem.with_model(surrogate)"
            )
    if not problem.space.contains(extremes._points).all():
        raise ValueError("the extremes break this Problem's constraints; search with them in place")
    if searched.model is problem.model:
        raise ValueError("the extremes were found on this very model, so there is nothing to check")
