import pytest

import pbound as pb
from niss.limits import refined

SHIFTED = pb.Normal(mean=(0, 1), std=1)


@pytest.mark.parametrize(
    "ask",
    [
        lambda problem: pb.Sampling(samples=10**10).response(problem),
        lambda problem: pb.Reweighting(samples=10**10).response(problem),
        lambda problem: pb.SubsetSimulation(samples=10**10).response(problem),
        lambda problem: pb.LineSampling(lines=10**9).response(problem),
        lambda problem: pb.decompose(problem, samples=10**10),
        lambda problem: pb.decompose(problem, samples=4096, tolerance=0.1, max_samples=10**10),
        lambda problem: pb.decompose(problem, samples=4096, bootstrap=10**9),
        lambda problem: pb.NissSample(problem, samples=10**10),
        lambda problem: pb.GeneticSearch(population=10**9),
        lambda problem: pb.Problem(sum, {f"x{i}": 1.0 for i in range(1001)}),
        lambda problem: pb.Problem(
            sum, {f"x{i}": pb.Normal(mean=(0, 1), std=(1, 2)) for i in range(501)}
        ),
    ],
)
def test_a_request_past_a_limit_is_refused_before_any_run(ask):
    problem = pb.Problem(lambda x: 3 - x, {"x": SHIFTED})
    with pytest.raises(ValueError, match="the limit is"):
        ask(problem)
    assert problem.model.calls == 0


def test_refining_stops_short_of_the_memory_but_never_drops_samples():
    assert refined(2048, 32, 6) == 65_536
    assert refined(2048, 32, 500) == 8192
    assert refined(2**22, 32, 6) == 2**22
