"""Several small networks as one torch module, and their training."""

from itertools import pairwise

import torch

_STEPS_BETWEEN_CHECKS = 25
_GAIN_THAT_COUNTS = 0.97


class Ensemble(torch.nn.Module):
    """Maps `(n, d)` to `(members, n, m)` through SiLU layers. Members share batched products."""

    def __init__(self, sizes: list[int], members: int, generator: torch.Generator) -> None:
        super().__init__()

        def drawn(rows: int, columns: int, std: float) -> torch.nn.Parameter:
            values = torch.randn(members, rows, columns, generator=generator, dtype=torch.float64)
            return torch.nn.Parameter(std * values)

        self.weights = torch.nn.ParameterList(drawn(a, b, a**-0.5) for a, b in pairwise(sizes))
        self.biases = torch.nn.ParameterList(drawn(1, b, 0.3) for b in sizes[1:])

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = x.expand(len(self.weights[0]), -1, -1)
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = torch.baddbmm(bias, torch.nn.functional.silu(x) if layer else x, weight)
        return x


def train(
    ensemble: Ensemble,
    x: torch.Tensor,
    y: torch.Tensor,
    held_out: torch.Tensor,
    max_iter: int,
    patience: int,
    weight_decay: float,
) -> int:
    """Full-batch L-BFGS. Each member ends with the weights that did best on its held-out rows.

    `held_out` is a `(members, n)` mask. Returns the number of steps taken.
    """
    parameters = list(ensemble.parameters())
    optimiser = torch.optim.LBFGS(
        parameters,
        max_iter=min(_STEPS_BETWEEN_CHECKS, max_iter),
        history_size=30,
        line_search_fn="strong_wolfe",
        tolerance_grad=0,
        tolerance_change=0,
    )

    def errors(mask: torch.Tensor) -> torch.Tensor:
        return (((ensemble(x) - y) ** 2).mean(dim=2) * mask).sum(dim=1) / mask.sum(dim=1)

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        size = sum((weight**2).sum(dim=(1, 2)) for weight in ensemble.weights)
        # The logarithm weighs the members evenly, and makes the decay relative to the misfit, so
        # that it is strong on noisy data and fades on exact data.
        total = (torch.log(errors(~held_out) + 1e-12) + weight_decay * size / len(x)).sum()
        total.backward()
        return total

    best = [parameter.detach().clone() for parameter in parameters]
    lowest = torch.full((len(held_out),), torch.inf, dtype=torch.float64)
    record, steps, last_gain = torch.inf, 0, 0
    while steps < max_iter and steps - last_gain < patience:
        optimiser.step(loss)
        steps += optimiser.defaults["max_iter"]
        with torch.no_grad():
            current = errors(held_out)
            better = current < lowest
            lowest[better] = current[better]
            for kept, parameter in zip(best, parameters, strict=True):
                kept[better] = parameter[better]
        if lowest.mean() < _GAIN_THAT_COUNTS * record:
            record, last_gain = lowest.mean().item(), steps
    with torch.no_grad():
        for kept, parameter in zip(best, parameters, strict=True):
            parameter.copy_(kept)
    return steps
