"""The two losses, and the loop that lowers them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.nn.functional import relu, softplus

from cage_agents.backends.network.inputs import Floats
from cage_agents.errors import CageError
from cage_agents.learning.examples import Examples
from cage_agents.learning.networks import LipschitzScorer, MlpScorer, Scorer

Tick = Callable[[], None]
# From a batch's indicators, numbers and signs (1 for safe, -1 for unsafe), and the share of training done.
Loss = Callable[[Tensor, Tensor, Tensor, float], Tensor]

_BATCH = 1_024
_STEEPNESS = (10.0, 200.0)
_MARGIN_REWARD = 0.3
_SPARSITY = 0.12


def fit_lipschitz(examples: Examples, depth: int, steps: int, seed: int, tick: Tick) -> LipschitzScorer:
    """A logistic loss that grows ever steeper places the boundary. A reward for margin makes the score rise
    from it as fast as the Lipschitz bound allows, so that it becomes the distance to the boundary."""
    with _seeded(seed):
        scorer = LipschitzScorer(examples, depth)
        wanted = min(max(1.5 * scorer.budget, 0.3), 2.0)

        def loss(indicators: Tensor, numbers: Tensor, signs: Tensor, done: float) -> Tensor:
            steepness = _STEEPNESS[0] * (_STEEPNESS[1] / _STEEPNESS[0]) ** done
            # A soft minimum, so that heads which are not yet the least still learn.
            scores = -torch.logsumexp(-steepness * scorer.outputs(indicators, numbers), dim=1) / steepness
            misfit = softplus(-steepness * signs * scores) + _MARGIN_REWARD * relu(wanted - signs * scores)
            total: Tensor = misfit.mean() + _SPARSITY / math.sqrt(len(examples)) * scorer.complexity()
            return total

        for _ in _descend(scorer, examples, loss, steps, rate=0.03, decay=0.0):
            scorer.constrain()
            tick()
    scorer.even_out_heads()
    return scorer


def fit_mlp(examples: Examples, noise: Floats, steps: int, seed: int, tick: Tick) -> MlpScorer:
    """Trained on noisy copies of the records, as smoothing will show it."""
    with _seeded(seed):
        scorer = MlpScorer(examples)
        scale = scorer.standardised(noise)

        def loss(indicators: Tensor, numbers: Tensor, signs: Tensor, done: float) -> Tensor:
            logits = scorer.outputs(indicators, numbers + torch.randn_like(numbers) * scale)[:, 0]
            penalty = scorer.first.weight.norm(dim=0).sum() * _SPARSITY / math.sqrt(len(examples))
            total: Tensor = softplus(-signs * logits).mean() + penalty
            return total

        for _ in _descend(scorer, examples, loss, steps, rate=0.01, decay=0.1):
            tick()
    return scorer


def _descend(
    scorer: Scorer, examples: Examples, loss: Loss, steps: int, rate: float, decay: float
) -> Iterator[None]:
    states, numbers = torch.tensor(examples.states), torch.tensor(examples.numbers)
    signs = torch.tensor(examples.safe).float() * 2 - 1
    parameters = [parameter for parameter in scorer.parameters() if parameter.requires_grad]
    optimiser = torch.optim.AdamW(parameters, betas=(0.9, 0.99), weight_decay=decay, fused=True)
    for step in range(steps):
        done = step / steps
        optimiser.param_groups[0]["lr"] = rate * min(1, (step + 1) / 20) * (1 + math.cos(math.pi * done)) / 2
        rows = torch.randint(len(examples), (_BATCH,))
        optimiser.zero_grad()
        torch.autograd.backward(loss(*scorer.encode(states[rows], numbers[rows]), signs[rows], done))
        optimiser.step()
        yield
    if not all(parameter.isfinite().all() for parameter in parameters):
        raise CageError("Training diverged, so nothing was written. Try another seed.")
    scorer.eval()


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """One thread is the fastest at this size, and repeatable. The caller's torch settings are put back."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
