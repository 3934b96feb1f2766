"""Checking extremes that were found on a surrogate against the original model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from niss._checks import one_of, whole_number
from niss._types import Array, Seed
from niss.errors import InconclusiveWarning, PboundWarning
from niss.estimators.observing import observe
from niss.problem import Problem
from niss.quantities import check_arguments
from search.checks import FEWEST_RUNS, Checker
from search.extremes import SIDES, issue
from search.pool import draw_pools
from search.results import Extremes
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
    _check_same_question(problem, extremes._searched)
    refuse_failed_runs(problem)

    calls = problem.model.calls
    findings = check_both(
        extremes,
        lambda x: observe(problem, extremes.quantity, x),
        (np.empty((0, len(problem.inputs))), np.empty(0)),
        budget,
        np.random.default_rng(rng),
        method,
    )
    notes = warnings_of(findings)
    issue(notes)
    lower, upper = (finding.extreme for finding in findings)
    spent = problem.model.calls - calls
    return Extremes(lower, upper, extremes.quantity, spent, notes, _searched=extremes._searched)


def check_both(
    extremes: Extremes,
    run: Callable[[Array], Array],
    known: tuple[Array, Array],
    budget: int,
    rng: np.random.Generator,
    method: str = "residuals",
) -> list[Finding]:
    """Findings for the lower and the upper extreme. See `Checker` for `run` and `known`."""
    emulated, quantity = extremes._searched, extremes.quantity
    # An earlier check's correction is dropped: this one starts from the surrogate again.
    both = [replace(e, value=e.surrogate_value) for e in (extremes.lower, extremes.upper)]
    if both[0].at == both[1].at:
        both.pop()
    pools = draw_pools(emulated, quantity, extremes._points[: len(both)], _POOL_SIZE, rng)

    width = abs(extremes.upper.surrogate_value - extremes.lower.surrogate_value)
    checker = Checker(emulated, quantity, run, *known, width, rng)
    check = checker.by_residuals if method == "residuals" else checker.by_monte_carlo
    findings = [check(*case, budget // len(both)) for case in zip(both, pools, strict=True)]

    for finding in findings:
        if finding.discredits:
            findings = [
                inconclusive(replace(other.extreme, interval=quantity._limits), finding.reason)
                for other in findings
            ]
    findings.sort(key=lambda finding: finding.extreme.value)
    return [findings[0], findings[-1]]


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


def _check_same_question(problem: Problem, searched: Problem) -> None:
    for name in ("inputs", "dependence", "failure", "threshold"):
        ours, theirs = (repr(getattr(side, name)) for side in (problem, searched))
        if ours != theirs:
            raise ValueError(
                f"the extremes were found for other {name}: {theirs}, not {ours}. "
                "Search problem.with_model(surrogate)"
            )
