"""The training loop."""

import logging
import math
from collections.abc import Iterable
from pathlib import Path

import torch
from torch import Tensor
from torch.utils.data import DataLoader

from earmark_export.training.network import Network, uniformity_loss
from earmark_export.training.pairs import Batch, Pairs

log = logging.getLogger(__name__)

BATCH_SIZE = 48
LEARNING_RATE = 3e-3
FINE_TUNING_RATE = 8e-4  # for weights that are good already

_WARM_UP_STEPS = 60
_STEPS_PER_CHECKPOINT = 100
_UNIFORMITY_WEIGHT = 0.3


def fit_network(
    network: Network, pairs: Pairs, *, steps: int, rate: float, checkpoint: Path
) -> None:
    """Train for `steps` batches, carrying on from `checkpoint` if it exists."""
    torch.set_num_threads(1)  # the other core makes the data
    optimisers = [
        _Muon(network.weights),
        torch.optim.AdamW([*network.biases, network.redundancy], weight_decay=0),
    ]
    parts, done = [network, *optimisers], 0
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    batches = DataLoader(pairs, batch_size=None, sampler=range(done, steps), num_workers=1)
    recent = []
    for step, batch in enumerate(batches, done + 1):
        with torch.autocast("cpu", torch.bfloat16, enabled=_has_bfloat16()):
            stored, vectors, trust = fingerprint_batch(network, batch)
        single, sequence = network.losses(stored, vectors, trust)
        (single + sequence + _UNIFORMITY_WEIGHT * uniformity_loss(stored)).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 5.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * _schedule(step, steps)
            optimiser.step()
            optimiser.zero_grad()
        recent.append((single.item(), sequence.item(), trust.mean().item()))
        if step % _STEPS_PER_CHECKPOINT == 0 or step == steps:
            means = torch.tensor(recent).mean(0).tolist()
            log.info("step %d of %d: loss %.3f, on runs %.3f, trust %.1f", step, steps, *means)
            recent.clear()
            torch.save((step, [part.state_dict() for part in parts]), f"{checkpoint}.new")
            Path(f"{checkpoint}.new").replace(checkpoint)


def fingerprint_batch(network: Network, batch: Batch) -> tuple[Tensor, Tensor, Tensor]:
    """The clean vectors, the heard ones step for step beside them, and the trust in those."""
    clean, heard, clean_steps = map(torch.as_tensor, batch)
    stored, _ = network(clean, whole_clip=False)
    return stored.take_along_dim(clean_steps[..., None], 1), *network(heard, whole_clip=True)


def _has_bfloat16() -> bool:
    """Without the CPU's own instructions for it, it is many times slower than float32."""
    return any(torch.cpu.get_capabilities().get(name) for name in ("avx512_bf16", "bf16"))


def _schedule(step: int, steps: int) -> float:
    """Warm up, hold, then fall to nothing over the last 70%."""
    return min(step / _WARM_UP_STEPS, 1, (1 - (step - 1) / steps) / 0.7)


class _Muon(torch.optim.Optimizer):
    """Nesterov momentum, orthogonalised (Jordan and others, 2024), in steps of AdamW's size.

    torch's own works in bfloat16, which takes seconds a step on a CPU that lacks it.
    """

    _MOMENTUM = 0.95
    _WEIGHT_DECAY = 0.05

    def __init__(self, matrices: Iterable[Tensor]) -> None:
        super().__init__(matrices, {"lr": 0.0})

    def step(self) -> None:
        [group] = self.param_groups
        for matrix in group["params"]:
            weights, gradient = matrix.detach(), matrix.grad
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(weights))
            momentum.lerp_(gradient, 1 - self._MOMENTUM)
            update = _orthogonalise(gradient.lerp(momentum, self._MOMENTUM))
            weights.mul_(1 - group["lr"] * self._WEIGHT_DECAY)
            weights.sub_(update, alpha=group["lr"] * 0.2 * math.sqrt(max(weights.shape)))


def _orthogonalise(matrix: Tensor) -> Tensor:
    """Bring every singular value of a wide matrix near to one, by Newton-Schulz iterations."""
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix
