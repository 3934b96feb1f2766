import numpy as np
import pytest

import pbound as pb


def bracket(load, size):
    return {"bending": 4.2 - load - size, "buckling": 7 - load * size**2}


@pytest.fixture(scope="session")
def bracket_problem():
    inputs = {"load": pb.Normal(mean=(0, 0.5), std=1), "size": pb.Normal(mean=1, std=(0.1, 0.2))}
    return pb.Problem(bracket, inputs)


@pytest.fixture(scope="session")
def bracket_study(bracket_problem):
    return pb.analyze(bracket_problem, budget=50, rng=0)


@pytest.fixture(scope="session")
def every_result(bracket_problem, bracket_study):
    """One of each kind by name. All but the study are of the formula itself."""
    problem, mean, few = bracket_problem, pb.Mean(), {"estimator": pb.Sampling(samples=256)}
    observed = 4.2 - np.random.default_rng(0).normal(1.1, 1, 200)
    calibrated = pb.calibrate(problem, observed[:150], output="bending", rng=0, **few)
    decomposition = pb.decompose(problem, mean, samples=2048, rng=0)
    return {
        "study": bracket_study,
        "extremes": pb.find_extremes(problem, mean, rng=0, **few),
        "pbox": pb.find_extremes(problem, pb.Cdf(), rng=0, **few),
        "decomposition": decomposition,
        "decomposed": pb.find_extremes(decomposition, mean, rng=0),
        "priorities": pb.prioritize(problem, mean, pinches=4, rng=0, **few),
        "joint": pb.prioritize(problem, [mean, pb.Variance()], pinches=4, rng=0, **few),
        "fixing": pb.fix_factors(problem, mean, rng=0, **few),
        "scenarios": pb.failure_scenarios(problem, samples=2048, rng=0),
        "calibrated": calibrated,
        "calibration": calibrated.calibration,
        "validation": calibrated.calibration.validate(observed[150:], rng=0),
    }
