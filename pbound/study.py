"""The adaptive study: design, learn, search, verify."""

from typing import Any

import numpy as np

from niss._checks import whole_number
from niss._types import Seed
from niss.errors import BudgetWarning, PboundWarning
from niss.estimators.sampling import Sampling
from niss.problem import Problem
from niss.quantities import DEFAULT_QUANTITY, Quantity, check_arguments
from pbound.batches import next_batch
from pbound.design import space_filling, varying_inputs
from pbound.result import Analysis
from pbound.tracking import Target, Tracker
from pbound.training import Trainer
from search.extremes import issue, search_both
from search.genetic import GeneticSearch
from search.probes import choose_probes
from search.results import Extremes
from search.runs import Runs
from search.verdicts import Finding
from search.verification import (
    FEWEST_VERIFICATION_RUNS,
    USUAL_VERIFICATION_RUNS,
    check_both,
    refuse_failed_runs,
    warnings_of,
)

_VERIFICATION_SHARE = 0.3
_BATCH_GROWTH = 0.12
# Past this many runs a refit is costly and one run matters little, so batches grow twice as fast.
_MANY_RUNS = 150
_PROBE_SHARE = 0.2
_CALM_ROUNDS = 2


def analyze(
    problem: Problem,
    quantity: Quantity = DEFAULT_QUANTITY,
    *,
    budget: int,
    surrogate: Any = None,
    rng: Seed = None,
) -> Analysis:
    """Verified bounds on `quantity`, from at most `budget` runs of the model.

    It trains a surrogate on a space-filling design, adds runs where the bounds are in doubt until
    they settle, searches the surrogate for the extremes, and checks those on fresh runs. If the
    check disagrees and budget remains, it learns from those runs and checks again on new ones.

    Read each extreme's `verdict` before its `value`. If anything interrupts the study, the
    exception's `runs` attribute holds the finished runs as a DataFrame.

    Args:
        budget: A hard cap on runs of the model, verification included.
        surrogate: Any scikit-learn regressor; a copy is fitted. `GaussianProcess()` by default.

    >>> from niss import Normal
    >>> problem = Problem(lambda x: 3.1 - x, {"x": Normal(mean=(0, 1), std=1)})
    >>> result = analyze(problem, budget=30, rng=0)
    >>> f"{result.lower.value:.2g} to {result.upper.value:.2g}, {result.upper.verdict}"
    '0.00097 to 0.018, confirmed'
    """
    check_arguments(problem, quantity)
    refuse_failed_runs(problem)
    if not varying_inputs(problem):
        raise ValueError("every input is a constant, so there is nothing to bound")
    whole_number("budget", budget, _fewest_training_runs(problem))
    rng = np.random.default_rng(rng)
    trainer = Trainer(surrogate, rng)
    with Runs(problem, budget) as runs:
        result = _Study(problem, quantity, runs, trainer, rng).finish()
    issue(result.warnings)
    return result


def _fewest_training_runs(problem: Problem) -> int:
    return max(varying_inputs(problem) + 3, 5)


class _Study:
    def __init__(
        self,
        problem: Problem,
        quantity: Quantity,
        runs: Runs,
        trainer: Trainer,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._quantity, self._rng = problem, quantity, rng
        self._runs, self._trainer, self._tracker = runs, trainer, Tracker(quantity, rng)
        self._reserve = _reserve(runs.remaining, _fewest_training_runs(problem))
        # The need that counts as settled; each failed verification halves it.
        self._accepted_need = 1.0
        # Starts almost due, so that even a study of one batch makes a probe.
        self._probes_owed = 0.8

    def finish(self) -> Analysis:
        runs = self._runs
        runs.report("design")
        affordable = max(_fewest_training_runs(self._problem), 2 * self._spare // 3)
        count = min(2 * varying_inputs(self._problem) + 6, affordable)
        runs.run(space_filling(self._problem, count, self._rng))
        while True:
            found, settled = self._learn_and_search()
            if not self._reserve:
                return self._result(found, [], settled)
            runs.report("verifying")
            allowed = min(self._reserve, USUAL_VERIFICATION_RUNS) if settled else self._reserve
            findings = check_both(found, runs, allowed, self._rng)
            if not self._can_improve(findings):
                return self._result(found, findings, settled)
            self._reserve = min(self._reserve, runs.remaining)
            self._accepted_need /= 2

    @property
    def _spare(self) -> int:
        return self._runs.remaining - self._reserve

    def _learn_and_search(self) -> tuple[Extremes, bool]:
        """Add batches until the extremes settle or the spare runs end. Returns which it was."""
        calm = 0
        while True:
            self._runs.report("learning")
            emulated = self._problem.with_model(self._trainer.fit(self._runs.x, self._runs.outputs))
            targets = self._tracker.targets(emulated)
            # The batch between two calm rounds tests the surrogate's confidence on unseen runs.
            calm = calm + 1 if self._is_calm(targets) else 0
            if calm >= _CALM_ROUNDS or self._spare <= 0:
                found = self._search(emulated)
                if calm:
                    # The full search may end somewhere that the tracker never looked.
                    targets = self._tracker.targets_at(emulated, found._points)
                    calm *= self._is_calm(targets, slack=1.5)
                if calm or self._spare <= 0:
                    return found, bool(calm)
            self._add_batch(targets)

    def _is_calm(self, targets: list[Target], slack: float = 1.0) -> bool:
        return max(target.need for target in targets) <= slack * self._accepted_need

    def _search(self, emulated: Problem) -> Extremes:
        self._runs.report("searching")
        found = search_both(
            emulated, self._quantity, Sampling(), GeneticSearch(), self._rng, self._tracker.points
        )
        self._tracker.points = found._points
        return found

    def _add_batch(self, targets: list[Target]) -> None:
        known, rng = self._runs.x, self._rng
        growth = _BATCH_GROWTH * (2 if len(known) >= _MANY_RUNS else 1)
        size = min(max(int(growth * len(known)), 2), self._spare)
        # A surrogate cannot doubt a failure mode that no run has shown, so some runs ignore it.
        self._probes_owed += _PROBE_SHARE * size
        probes, self._probes_owed = int(self._probes_owed), self._probes_owed % 1
        # The last target is a random one, which matters when it moves an interval input.
        has_intervals = not set(self._problem.inputs).isdisjoint(self._problem.space.names)
        places = targets[:2] + targets[-1:] * 2 * has_intervals
        batch = choose_probes(places[rng.integers(len(places))].pool, probes, known, rng)
        doubtful = next_batch(targets, size - probes, self._trainer.covariance, rng)
        batch = np.vstack([batch, *(x for x in doubtful if not np.all(known == x, axis=1).any())])
        if len(batch) < size:
            batch = np.vstack([batch, space_filling(self._problem, size - len(batch), rng)])
        self._runs.run(batch)

    def _can_improve(self, findings: list[Finding]) -> bool:
        """Whether to go on. A corrected bound is not traded for a check on fewer runs."""
        open_verdicts = {finding.extreme.verdict for finding in findings if finding.improvable}
        needed = FEWEST_VERIFICATION_RUNS if "inconclusive" in open_verdicts else self._reserve
        return bool(open_verdicts) and self._runs.remaining >= needed

    def _result(self, found: Extremes, findings: list[Finding], settled: bool) -> Analysis:
        lower, upper = [finding.extreme for finding in findings] or (found.lower, found.upper)
        notes: list[PboundWarning] = list(found.warnings)
        if findings:
            notes += warnings_of(findings)
        else:
            enough = _fewest_training_runs(self._problem) + FEWEST_VERIFICATION_RUNS
            notes.append(
                BudgetWarning(f"the bounds are unchecked: that takes a budget of {enough}")
            )
        if not settled and {lower.verdict, upper.verdict} != {"confirmed"}:
            notes.append(BudgetWarning("the budget ran out before the surrogate had settled"))
        trainer = self._trainer
        return Analysis(
            lower,
            upper,
            self._quantity,
            len(self._runs),
            tuple(notes),
            self._runs.to_frame(),
            trainer.regressor,
            trainer.quality(),
            _searched=found._searched,
        )


def _reserve(budget: int, fewest_training_runs: int) -> int:
    """Runs held back for verification; none if the budget cannot pay for the smallest."""
    wanted = min(round(_VERIFICATION_SHARE * budget), max(USUAL_VERIFICATION_RUNS, budget // 10))
    reserve = min(max(wanted, FEWEST_VERIFICATION_RUNS), budget - fewest_training_runs)
    return reserve - reserve % 2 if reserve >= FEWEST_VERIFICATION_RUNS else 0
