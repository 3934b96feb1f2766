"""Running `analyze` over problems and seeds, and tabulating how it did."""

import argparse
import multiprocessing
import os
import time
import warnings
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pbound as pb
from experiments.benchmark_problems import BENCHMARKS, Benchmark
from experiments.harder_problems import HARDER
from niss.quantities import DEFAULT_QUANTITY, Quantity
from search.optimum import estimate_at

PROBLEMS: Mapping[str, Benchmark] = BENCHMARKS | HARDER


def command_line(description: str | None, names: list[str], seeds: int = 10) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--problems", nargs="+", default=names, choices=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=seeds, help="seeds for each problem")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--budget-factor", type=float, default=1.0, help="scales each budget")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="one thread each")
    parser.add_argument("--csv", help="write a row for every bound of the last table to this file")
    return parser.parse_args()


def run_trials(
    options: argparse.Namespace,
    surrogate: Any = None,
    budget: int | None = None,
    quantity: Quantity = DEFAULT_QUANTITY,
) -> pd.DataFrame:
    """A row for each bound of each study."""
    jobs = [
        (name, seed, round(options.budget_factor * (budget or PROBLEMS[name].budget)))
        for name in options.problems
        for seed in range(options.first_seed, options.first_seed + options.seeds)
    ]
    os.environ["OMP_NUM_THREADS"] = "1"  # Read by the workers as they start.
    with ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn")) as workers:
        studies = workers.map(
            partial(trial, surrogate=surrogate, quantity=quantity), *zip(*jobs, strict=True)
        )
        bounds = pd.DataFrame([row for rows in studies for row in rows])
    if options.csv:
        bounds.to_csv(options.csv, index=False)
    return bounds


def trial(
    name: str, seed: int, budget: int, surrogate: Any = None, quantity: Quantity = DEFAULT_QUANTITY
) -> list[dict[str, Any]]:
    benchmark, analyze = PROBLEMS[name], pb.analyze
    problem, started = benchmark.problem, time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=pb.PboundWarning):
        result = analyze(problem, quantity, budget=budget, surrogate=surrogate, rng=seed)
    study = {"problem": name, "seed": seed, "budget": budget, "runs": problem.model.calls}
    study["seconds"] = time.perf_counter() - started

    rng, rows = np.random.default_rng([seed, 1]), []
    exact = pb.Sampling(samples=2**15).response(problem, quantity, rng=rng)
    references = benchmark.lower, benchmark.upper
    if quantity != DEFAULT_QUANTITY:
        direct = pb.find_extremes(problem, quantity, rng=rng)
        references = direct.lower.value, direct.upper.value
    for side, reference in zip(("lower", "upper"), references, strict=True):
        extreme = getattr(result, side)
        low, high = extreme.interval
        there = estimate_at(exact, np.array(list(extreme.at.values())), rng).value
        error = extreme.value / reference - 1 if reference else np.inf if extreme.value else 0.0
        rows.append(
            study
            | {
                "side": side,
                "verdict": extreme.verdict,
                "error": error,
                "on_target": abs(error) <= (0.10 if abs(reference) < 1e-4 else 0.05),
                "half_width": (high - low) / 2 / abs(extreme.value) if extreme.value else np.nan,
                "holds_reference": low <= reference <= high,
                "holds_own_truth": low <= there <= high,
                "search_error": there / reference - 1 if reference else there,
            }
        )
    return rows


def print_tables(bounds: pd.DataFrame) -> None:
    print(accuracy_table(bounds), honesty_table(bounds), sep="\n\n")


def accuracy_table(bounds: pd.DataFrame) -> str:
    """For each problem: seeds with both bounds on target, the worst errors, runs and time."""
    rows = {}
    for name, group in bounds.groupby("problem", sort=False):
        passed = group.groupby("seed")["on_target"].all()
        worst = group.groupby("side")["error"].agg(lambda errors: max(errors, key=abs))
        verdicts = group["verdict"].value_counts()
        rows[name] = {
            "on target": f"{passed.sum()}/{len(passed)}",
            "worst lower": f"{worst['lower']:+.1%}",
            "worst upper": f"{worst['upper']:+.1%}",
            "median runs": f"{group['runs'].median():.0f} of {group['budget'].max()}",
            "seconds": f"{group['seconds'].median():.0f} (max {group['seconds'].max():.0f})",
        } | {v: verdicts.get(v, 0) for v in ("confirmed", "corrected", "inconclusive", "unchecked")}
    return str(pd.DataFrame.from_dict(rows, orient="index").to_string())


def honesty_table(bounds: pd.DataFrame) -> str:
    """By verdict: how often intervals hold the truth at their own parameters, and gross errors."""
    table = bounds.groupby("verdict").agg(
        bounds=("error", "size"),
        holds_own_truth=("holds_own_truth", "sum"),
        holds_reference=("holds_reference", "sum"),
        wrong_by_20_percent=("error", lambda errors: int((errors.abs() > 0.2).sum())),
        median_half_width=("half_width", "median"),
    )
    return str(table.to_string(formatters={"median_half_width": "{:.1%}".format}))
