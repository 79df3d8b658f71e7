"""Fits the network that weighs onsets as beats.

It learns first from rendered MIDI. It then labels the recordings in which it finds a very steady
beat, and learns from those too, distorted, so that it meets the sound of real productions.
"""

import logging
from collections.abc import Iterable, Iterator

import numpy as np
import torch

from earmark.describe import networks
from earmark.describe.onsets import ONSET_FEATURES
from earmark.describe.passages import Passages
from earmark.describe.rhythm import track_beats
from earmark.describe.spectrogram import SHORT_S
from earmark.describe.tempo import local_periods
from earmark.units import RATE_HZ, Floats, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import in_room
from earmark_export.distortions.shaping import change_speed, random_equaliser, unit
from earmark_export.training.midi.rendering import Example

log = logging.getLogger(__name__)

_WIDTH = 16
_CROP = 512
_BATCH = 16
_EXCERPT = 24 * RATE_HZ

Pair = tuple[Floats, Floats]  # onset features, and how near each frame is to a beat


class Network(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.input = torch.nn.Conv1d(ONSET_FEATURES, _WIDTH, 1)
        self.layers = torch.nn.ModuleList(
            torch.nn.Conv1d(_WIDTH, _WIDTH, networks.TAPS, dilation=dilation, padding="same")
            for dilation in networks.DILATIONS
        )
        self.output = torch.nn.Conv1d(_WIDTH, 1, 1)

    def forward(self, onsets: torch.Tensor) -> torch.Tensor:
        hidden = self.input(onsets.transpose(1, 2) - 0.5)
        for layer in self.layers:
            hidden = hidden + layer(hidden).relu()
        return self.output(hidden)[:, 0] - 2

    def weights(self) -> dict[str, Floats]:
        first = self.input.weight[..., 0].T
        weights = {
            "input": first,
            "input_bias": self.input.bias - first.sum(0) / 2,
            "taps": torch.stack([layer.weight.permute(2, 1, 0) for layer in self.layers]),
            "biases": torch.stack([layer.bias for layer in self.layers]),
            "output": self.output.weight.ravel(),
            "output_bias": self.output.bias - 2,
        }
        return {name: part.detach().contiguous().numpy() for name, part in weights.items()}


def onsets_of(samples: Samples) -> Floats:
    stage = Passages()
    return np.concatenate([passage.onsets for passage in stage.push(samples) + stage.finish()])


def pairs(examples: Iterable[Example], acoustics: Acoustics, *, versions: int) -> Iterator[Pair]:
    """Each example at several speeds: as it is, under a voice, in a room, and so on in turn."""
    rng = np.random.default_rng(0)
    for number, example in enumerate(examples):
        for version in range(number, number + versions):
            speed = np.exp(rng.uniform(-0.15, 0.15))
            heard = random_equaliser(change_speed(example.samples, speed), rng, depth_db=3)
            if version % 3 == 1:
                voice = acoustics.background("talker", len(heard), rng)
                heard = unit(heard) + np.float32(rng.uniform(0.03, 0.6)) * voice
            elif version % 3 == 2:
                heard = in_room(heard, acoustics, rng, snr_db=rng.uniform(10, 40))
            onsets = onsets_of(heard)
            apart = np.arange(len(onsets))[:, None] - example.beats / speed / SHORT_S
            if len(onsets) > _CROP:
                yield onsets, np.exp(-np.square(apart).min(axis=1) / 2).astype(np.float32)


def train(network: Network, data: list[Pair], *, steps: int, rate: float) -> None:
    rng = np.random.default_rng(steps)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps)
    for _ in range(steps):
        chosen = [data[index] for index in rng.integers(len(data), size=_BATCH)]
        crops = [(pair, rng.integers(len(pair[0]) - _CROP)) for pair in chosen]
        onsets, targets = (
            torch.from_numpy(np.stack([pair[side][at : at + _CROP] for pair, at in crops]))
            for side in (0, 1)
        )
        onsets = onsets * (1 + 0.15 * torch.randn(_BATCH, 1, ONSET_FEATURES))
        loss = torch.nn.functional.binary_cross_entropy_with_logits(network(onsets), targets)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()


def steady_excerpts(network: Network, recordings: Iterable[np.ndarray]) -> Iterator[Example]:
    for recording in recordings:
        for start in range(0, len(recording) - _EXCERPT, 2 * _EXCERPT)[:4]:
            samples = recording[start : start + _EXCERPT].astype(np.float32)
            with torch.no_grad():
                log_odds = network(torch.from_numpy(onsets_of(samples))[None])[0]
            periods, clarity = local_periods(log_odds.sigmoid().numpy())
            beats = track_beats(log_odds.numpy() + 2, periods)
            count = np.arange(len(beats))
            grid = np.polyval(np.polyfit(count[1:-1], beats[1:-1], 1), count)
            if np.abs(beats - grid)[1:-1].max() < 0.04 and clarity.mean() > 0.3:
                yield Example("recorded", samples, grid)


def fit_beats(
    composed: Iterable[Example],
    rendered: Iterable[Example],
    recordings: Iterable[Samples],
    acoustics: Acoustics,
    *,
    steps: int,
) -> dict[str, Floats]:
    """The weights that `earmark.describe.networks.beat_log_odds` takes."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    data = list(pairs(composed, acoustics, versions=3))
    data += 2 * list(pairs(rendered, acoustics, versions=3))
    network = Network()
    train(network, data, steps=steps, rate=0.01)

    labelled = list(steady_excerpts(network, recordings))
    log.info("%d excerpts of recordings have a steady beat", len(labelled))
    data += pairs(labelled, acoustics, versions=2)
    train(network, data, steps=steps * 6 // 5, rate=0.005)
    return network.weights()
