"""Fits the network that weighs onsets as beats, and writes it into the package.

It learns first from rendered MIDI. It then labels the recordings in which it finds a very steady
beat, and learns from those too, distorted, so that it meets the sound of real productions.
"""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import torch

from benchmarks.analysis.rendering import Example, Renderer
from benchmarks.analysis.scores import generate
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
from earmark_export.training.corpus import gather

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

    def save(self, path: Path) -> None:
        first = self.input.weight[..., 0].T
        weights = {
            "input": first,
            "input_bias": self.input.bias - first.sum(0) / 2,
            "taps": torch.stack([layer.weight.permute(2, 1, 0) for layer in self.layers]),
            "biases": torch.stack([layer.bias for layer in self.layers]),
            "output": self.output.weight.ravel(),
            "output_bias": self.output.bias - 2,
        }
        np.savez(path, **{name: w.detach().contiguous().numpy() for name, w in weights.items()})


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", type=Path, nargs="+", help="folders of recordings")
    parser.add_argument("--midi", type=Path, required=True, help="a folder of MIDI pieces")
    parser.add_argument("--acoustics", type=Path, required=True, help="rooms, speech and noise")
    parser.add_argument("--soundfonts", type=Path, nargs="+", required=True)
    parser.add_argument("--cache", type=Path, required=True)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(0)

    renderers = [Renderer(font, arguments.cache) for font in arguments.soundfonts]
    acoustics = Acoustics(arguments.acoustics)
    generated = (
        renderers[index // 10 % len(renderers)].score(generate(index, seed=1, seconds=24))
        for index in range(300)
    )
    data = list(pairs(generated, acoustics, versions=3))
    data += 2 * list(pairs(renderers[0].folder(arguments.midi, seconds=60), acoustics, versions=3))
    network = Network()
    train(network, data, steps=1500, rate=0.01)

    pieces = gather(arguments.music, cache=arguments.cache, soundfont=arguments.soundfonts[0])
    labelled = list(steady_excerpts(network, (p.samples for p in pieces if not p.held_back)))
    print(f"{len(labelled)} excerpts of recordings have a steady beat.")
    train(network, data + list(pairs(labelled, acoustics, versions=2)), steps=1800, rate=0.005)
    network.save(networks.BEAT_WEIGHTS)


if __name__ == "__main__":
    main()
