"""The adaptive study: design, learn, search, verify."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np

from niss._checks import whole_number
from niss._types import Array, Seed
from niss.errors import BudgetWarning, PboundWarning, issue
from niss.estimators.sampling import Sampling
from niss.problem import Problem
from niss.quantities import DEFAULT_QUANTITY, Quantity, as_quantities, is_pbox
from pbound.batches import next_batch
from pbound.chained import feature_count, spread_runs
from pbound.design import varying_inputs
from pbound.result import Analysis
from pbound.tracking import Target, Tracker
from pbound.training import Trainer
from search.extremes import search_both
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
    share_doubts,
    warnings_of,
)

_VERIFICATION_SHARE = 0.3
_BATCH_GROWTH = 0.12
# Past this many runs a refit is costly and one run matters little, so batches grow twice as fast.
_MANY_RUNS = 150
_PROBE_SHARE = 0.2
_CALM_ROUNDS = 2


@overload
def analyze(
    problem: Problem,
    quantity: Quantity = ...,
    *,
    budget: int,
    surrogate: Any = ...,
    initial_runs: int | None = ...,
    rng: Seed = ...,
) -> Analysis: ...


@overload
def analyze(
    problem: Problem,
    quantity: Sequence[Quantity],
    *,
    budget: int,
    surrogate: Any = ...,
    initial_runs: int | None = ...,
    rng: Seed = ...,
) -> tuple[Analysis, ...]: ...


def analyze(
    problem: Problem,
    quantity: Quantity | Sequence[Quantity] = DEFAULT_QUANTITY,
    *,
    budget: int,
    surrogate: Any = None,
    initial_runs: int | None = None,
    rng: Seed = None,
) -> Analysis | tuple[Analysis, ...]:
    """Verified bounds on `quantity`, from at most `budget` runs of the model.

    It trains a surrogate on a space-filling design, adds runs where the bounds are in doubt until
    they settle, searches the surrogate for the extremes, and checks those on fresh runs. If the
    check disagrees and budget remains, it learns from those runs and checks again on new ones.

    Read each extreme's `verdict` before its `value`. If anything interrupts the study, the
    exception's `runs` attribute holds the finished runs as a DataFrame.

    Args:
        quantity: One quantity, or a list. A list gives a tuple of results in the same order, which
            share one surrogate and one budget; each is verified on runs of its own.
        budget: A hard cap on runs of the model, verification included.
        surrogate: Any scikit-learn regressor; a copy is fitted. `GaussianProcess()` by default.
        initial_runs: The size of the first, space-filling design. Raise it for a surrogate that is
            good everywhere, as sensitivity studies want, and not just at the extremes.

    >>> from niss import Normal
    >>> problem = Problem(lambda x: 3.1 - x, {"x": Normal(mean=(0, 1), std=1)})
    >>> result = analyze(problem, budget=30, rng=0)
    >>> f"{result.lower.value:.2g} to {result.upper.value:.2g}, {result.upper.verdict}"
    '0.00097 to 0.018, confirmed'
    """
    quantities = as_quantities(problem, quantity)
    refuse_failed_runs(problem)
    if not varying_inputs(problem):
        raise ValueError("every input is a constant, so there is nothing to bound")
    costly = [each for each in quantities if problem._for_output(each.output) is problem]
    _check_quantities(quantities, costly)
    fewest = _fewest_training_runs(problem)
    whole_number("budget", budget, fewest)
    if initial_runs is not None:
        most = budget - len(costly) * _reserve(budget, fewest, len(costly))
        if whole_number("initial_runs", initial_runs, fewest) > most:
            raise ValueError(f"initial_runs may be {most} at most; verification needs the rest")
    rng = np.random.default_rng(rng)
    trainer = Trainer(surrogate, rng)
    with Runs(problem, budget) as runs:
        learnt = _Study(problem, costly, runs, trainer, rng).finish(initial_runs)
        results = [
            learnt[costly.index(each)] if each in costly else _cheap_result(learnt[0], each, rng)
            for each in quantities
        ]
    if isinstance(quantity, Quantity):
        issue(results[0].warnings)
        return results[0]
    issue([type(note)(f"{each.quantity!r}: {note}") for each in results for note in each.warnings])
    return tuple(results)


def _check_quantities(quantities: list[Quantity], costly: list[Quantity]) -> None:
    if any(map(is_pbox, quantities)):
        raise ValueError(
            "a whole p-box cannot be verified; analyze levels such as Cdf(at=0.5), then draw the "
            "p-box with find_extremes(result.emulated, Cdf())"
        )
    if not costly:
        raise ValueError("an intermediate variable needs no surrogate; use find_extremes")


def _cheap_result(like: Analysis, quantity: Quantity, rng: np.random.Generator) -> Analysis:
    """Bounds for an intermediate variable, in which the surrogate has no part."""
    found = search_both(like.emulated, quantity, Sampling(), GeneticSearch(), rng)
    return replace(
        like, lower=found.lower, upper=found.upper, quantity=quantity, warnings=found.warnings
    )


def _fewest_training_runs(problem: Problem) -> int:
    return max(feature_count(problem) + 3, 5)


class _Study:
    """Lists of searches, targets and findings have one entry for each quantity."""

    def __init__(
        self,
        problem: Problem,
        quantities: list[Quantity],
        runs: Runs,
        trainer: Trainer,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._quantities, self._rng = problem, quantities, rng
        self._runs, self._trainer = runs, trainer
        self._trackers = [Tracker(quantity, rng) for quantity in quantities]
        # For each quantity.
        self._reserve = _reserve(runs.remaining, _fewest_training_runs(problem), len(quantities))
        # The need that counts as settled; each failed verification halves it.
        self._accepted_need = 1.0
        # Starts almost due, so that even a study of one batch makes a probe.
        self._probes_owed = 0.8

    def finish(self, initial_runs: int | None) -> list[Analysis]:
        runs = self._runs
        runs.report("design")
        affordable = max(_fewest_training_runs(self._problem), 2 * self._spare // 3)
        count = initial_runs or min(2 * feature_count(self._problem) + 6, affordable)
        runs.run(spread_runs(self._problem, count, self._rng))
        while True:
            found, settled = self._learn_and_search()
            if not self._reserve:
                return [self._result(each, [], settled) for each in found]
            runs.report("verifying")
            allowed = min(self._reserve, USUAL_VERIFICATION_RUNS) if settled else self._reserve
            findings = [check_both(each, runs, allowed, self._rng) for each in found]
            findings = share_doubts(self._quantities, findings)
            if not self._can_improve([finding for pair in findings for finding in pair]):
                return [self._result(*pair, settled) for pair in zip(found, findings, strict=True)]
            self._reserve = min(self._reserve, runs.remaining // len(found))
            self._accepted_need /= 2

    @property
    def _spare(self) -> int:
        return self._runs.remaining - self._reserve * len(self._quantities)

    def _learn_and_search(self) -> tuple[list[Extremes], bool]:
        """Add batches until the extremes settle or the spare runs end. Returns which it was."""
        calm, problem = 0, self._problem
        while True:
            self._runs.report("learning")
            features = problem._features(self._runs.x).values
            emulated = problem.with_model(self._trainer.fit(features, self._runs.outputs))
            targets = [tracker.targets(emulated) for tracker in self._trackers]
            # The batch between two calm rounds tests the surrogate's confidence on unseen runs.
            calm = calm + 1 if self._is_calm(targets) else 0
            if calm >= _CALM_ROUNDS or self._spare <= 0:
                found = self._search(emulated)
                if calm:
                    # The full search may end somewhere that the tracker never looked.
                    pairs = zip(self._trackers, found, strict=True)
                    targets = [tracker.targets_at(emulated, at._points) for tracker, at in pairs]
                    calm *= self._is_calm(targets, slack=1.5)
                if calm or self._spare <= 0:
                    return found, bool(calm)
            self._add_batch(targets)

    def _is_calm(self, targets: list[list[Target]], slack: float = 1.0) -> bool:
        need = max(target.need for each in targets for target in each)
        return need <= slack * self._accepted_need

    def _search(self, emulated: Problem) -> list[Extremes]:
        self._runs.report("searching")
        found, settings = [], GeneticSearch()
        for quantity, tracker in zip(self._quantities, self._trackers, strict=True):
            found += [
                search_both(emulated, quantity, Sampling(), settings, self._rng, tracker.points)
            ]
            tracker.points = found[-1]._points
        return found

    def _add_batch(self, targets: list[list[Target]]) -> None:
        known, rng = self._runs.x, self._rng
        growth = _BATCH_GROWTH * (2 if len(known) >= _MANY_RUNS else 1)
        size = min(max(int(growth * len(known)), 2), self._spare)
        # A surrogate cannot doubt a failure mode that no run has shown, so some runs ignore it.
        self._probes_owed += _PROBE_SHARE * size
        probes, self._probes_owed = int(self._probes_owed), self._probes_owed % 1
        # The last target is a random one, which matters when it moves an interval input.
        has_intervals = not set(self._problem.inputs).isdisjoint(self._problem.space.names)
        places = [place for each in targets for place in each[:2] + each[-1:] * 2 * has_intervals]
        batch = choose_probes(places[rng.integers(len(places))].pool, probes, known, rng)
        every = [target for each in targets for target in each]
        doubtful = next_batch(every, size - probes, self._covariance, rng)
        batch = np.vstack([batch, *(x for x in doubtful if not np.all(known == x, axis=1).any())])
        if len(batch) < size:
            batch = np.vstack([batch, spread_runs(self._problem, size - len(batch), rng)])
        self._runs.run(batch)

    def _covariance(self, x: Array) -> Array:
        return self._trainer.covariance(self._problem._features(x).values)

    def _can_improve(self, findings: list[Finding]) -> bool:
        """Whether to go on. A corrected bound is not traded for a check on fewer runs."""
        open_verdicts = {finding.extreme.verdict for finding in findings if finding.improvable}
        needed = FEWEST_VERIFICATION_RUNS if "inconclusive" in open_verdicts else self._reserve
        return bool(open_verdicts) and self._runs.remaining >= needed * len(self._quantities)

    def _result(self, found: Extremes, findings: list[Finding], settled: bool) -> Analysis:
        lower, upper = [finding.extreme for finding in findings] or (found.lower, found.upper)
        notes: list[PboundWarning] = list(found.warnings)
        if findings:
            notes += warnings_of(findings)
        else:
            checks = FEWEST_VERIFICATION_RUNS * len(self._quantities)
            enough = _fewest_training_runs(self._problem) + checks
            notes.append(
                BudgetWarning(f"the bounds are unchecked: that takes a budget of {enough}")
            )
        if not settled and {lower.verdict, upper.verdict} != {"confirmed"}:
            notes.append(BudgetWarning("the budget ran out before the surrogate had settled"))
        trainer = self._trainer
        return Analysis(
            lower,
            upper,
            found.quantity,
            len(self._runs),
            tuple(notes),
            self._runs.to_frame(),
            trainer.regressor,
            trainer.quality(),
            _searched=found._searched,
        )


def _reserve(budget: int, fewest_training_runs: int, quantities: int) -> int:
    """Runs held back to verify each quantity; none if the budget cannot pay for the smallest."""
    share = budget // quantities
    wanted = min(round(_VERIFICATION_SHARE * share), max(USUAL_VERIFICATION_RUNS, share // 10))
    affordable = (budget - fewest_training_runs) // quantities
    reserve = min(max(wanted, FEWEST_VERIFICATION_RUNS), affordable)
    return reserve - reserve % 2 if reserve >= FEWEST_VERIFICATION_RUNS else 0
