"""The training loop."""

import logging
from pathlib import Path

import torch
from torch.utils.data import DataLoader

from earmark_export.training.network import Network, crowding
from earmark_export.training.pairs import Pairs

log = logging.getLogger(__name__)

BATCH_SIZE = 48
_LEARNING_RATE = 3e-3
_WARM_UP_STEPS = 60
_STEPS_PER_CHECKPOINT = 200
_ECHO_DELAY = 40
_CROWDING_WEIGHT = 0.3


class _Echoed:
    """Remembers recent batches. Each costs most of a step to make, so it is shown twice."""

    def __init__(self, pairs: Pairs) -> None:
        self._pairs = pairs
        self._kept: dict[int, list[torch.Tensor]] = {}

    def __getitem__(self, index: int) -> list[torch.Tensor]:
        if index in self._kept:
            return self._kept.pop(index)
        self._kept[index] = [torch.from_numpy(side).bfloat16() for side in self._pairs[index]]
        return self._kept[index]


def fit_network(pairs: Pairs, *, steps: int, seed: int, checkpoint: Path) -> Network:
    """Train for `steps` batches, carrying on from `checkpoint` if it exists."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the other core makes the data
    network = Network()
    optimisers = [
        torch.optim.Muon(network.weights, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW([*network.biases, network.redundancy], weight_decay=0),
    ]
    parts, done = [network, *optimisers], 0
    if checkpoint.exists():
        done, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)

    order = [max(0, step // 2 - step % 2 * _ECHO_DELAY) for step in range(done, steps)]
    batches = DataLoader(_Echoed(pairs), batch_size=None, sampler=order, num_workers=1)
    recent = []
    for step, (clean, heard) in enumerate(batches, done + 1):
        with torch.autocast("cpu", torch.bfloat16):
            stored, _ = network(clean, whole_clip=False)
            vectors, trust = network(heard, whole_clip=True)
        single, sequence = network.losses(stored, vectors, trust)
        (single + sequence + _CROWDING_WEIGHT * crowding(stored)).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 5.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _learning_rate(step, steps)
            optimiser.step()
            optimiser.zero_grad()
        recent.append((single.item(), sequence.item(), trust.mean().item()))
        if step % _STEPS_PER_CHECKPOINT == 0 or step == steps:
            means = torch.tensor(recent).mean(0).tolist()
            log.info("step %d of %d: loss %.3f, on runs %.3f, trust %.1f", step, steps, *means)
            recent.clear()
            torch.save((step, [part.state_dict() for part in parts]), f"{checkpoint}.new")
            Path(f"{checkpoint}.new").replace(checkpoint)
    return network


def _learning_rate(step: int, steps: int) -> float:
    """Warm up, hold, then fall to nothing over the last 70%."""
    return _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1, (1 - (step - 1) / steps) / 0.7)
