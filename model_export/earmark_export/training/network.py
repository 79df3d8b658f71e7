"""The fingerprint network and its loss."""

import math
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from earmark.errors import EarmarkError
from earmark.fingerprint.bands import BANDS, CHANNELS
from earmark.fingerprint.model import read_model, unpack_model
from earmark.units import FRAMES_PER_STEP, STEPS_PER_ROW
from earmark_export.training.pairs import CONTEXT_STEPS, SCALE
from earmark_export.training.tflite import Layer, read_network

DIMENSIONS = 112
INT8_ABOVE = 5000  # weights in a layer; the two smaller ones would gain little
_TRUST_GAIN = 8.0  # lets the trust reach its working range, 10 to 40, early in training
_SEQUENCE_ROWS = 3


class Shape(NamedTuple):
    outputs: int
    time: int
    bands: int | None  # None spans all that are left
    stride: tuple[int, int] = (1, 1)


# The narrow layers pick music out of noise, the same way at every pitch. The wide ones sum up.
SHAPES = (
    Shape(32, 4, 8, (FRAMES_PER_STEP, 2)),
    Shape(48, 3, 3, (1, 2)),
    Shape(48, 3, 3),
    Shape(16, 1, 1),
    Shape(384, 1, None),
    Shape(384, 3, 1),
    Shape(DIMENSIONS + 1, 6, 1),
)


class Network(nn.Module):
    def __init__(self, *, seed: int = 0) -> None:
        super().__init__()
        self.kernels: list[tuple[int, int, int, int]] = []
        inputs, bands = CHANNELS, BANDS
        for shape in SHAPES:
            self.kernels.append((shape.outputs, shape.time, shape.bands or bands, inputs))
            inputs, bands = shape.outputs, (bands - (shape.bands or bands)) // shape.stride[1] + 1
        # Weights are kept as matrices, because that is what the Muon optimiser steps.
        sizes = [(kernel[0], math.prod(kernel[1:])) for kernel in self.kernels]
        generator = torch.Generator().manual_seed(seed)
        self.weights = nn.ParameterList(
            torch.randn(size, generator=generator) / math.sqrt(size[1]) for size in sizes
        )
        self.biases = nn.ParameterList(torch.zeros(size[0]) for size in sizes)
        self.redundancy = nn.Parameter(torch.tensor(-0.4))

    def forward(self, features: Tensor, *, whole_clip: bool) -> tuple[Tensor, Tensor]:
        """Turn (batch, frames, bands, channels) into unit vectors and their trust.

        A whole clip gives one fingerprint a step, with nothing beyond its ends, just as the
        device computes them. Otherwise only those with all their context are given.
        """
        if whole_clip:
            features = functional.pad(features, (0, 0, 0, 0, 0, CONTEXT_STEPS * FRAMES_PER_STEP))
        hidden = features
        for index, shape in enumerate(SHAPES):
            if whole_clip and shape.time > 1:
                hidden = functional.pad(hidden, (0, 0, 0, 0, shape.time - shape.stride[0], 0))
            hidden = self._convolve(index, hidden)
            if _is_rectified(index):
                hidden = hidden.relu()
        output = hidden[:, CONTEXT_STEPS * whole_clip :, 0].float()
        trust = functional.softplus(_TRUST_GAIN * (output[..., -1] + 1))
        return functional.normalize(output[..., :-1], dim=-1), trust

    def _convolve(self, index: int, hidden: Tensor) -> Tensor:
        weights, bias, kernel = self.weights[index], self.biases[index], self.kernels[index]
        if kernel[2] == hidden.shape[2]:
            # Across all bands, a matrix product is eight times as fast as torch's convolution.
            steps = hidden.shape[1] - kernel[1] + 1
            taps = [hidden[:, tap : tap + steps].flatten(2) for tap in range(kernel[1])]
            return functional.linear(torch.cat(taps, dim=2)[:, :, None], weights, bias)
        weights, hidden = weights.view(kernel).permute(0, 3, 1, 2), hidden.permute(0, 3, 1, 2)
        return functional.conv2d(hidden, weights, bias, SHAPES[index].stride).permute(0, 2, 3, 1)

    def layers(self) -> list[Layer]:
        layers = [
            Layer(
                self.weights[index].detach().view(self.kernels[index]).numpy().copy(),
                self.biases[index].detach().numpy().copy(),
                shape.stride,
                relu=_is_rectified(index),
            )
            for index, shape in enumerate(SHAPES)
        ]
        last = layers[-1]
        last.weights[-1] *= _TRUST_GAIN
        last.bias[-1] = _TRUST_GAIN * (last.bias[-1] + 1)
        return layers

    @classmethod
    def load(cls, path: Path) -> "Network":
        """The network in a model file, to train it further."""
        written, notes = unpack_model(read_model(path), origin=str(path))
        network, layers = cls(), read_network(written)
        if notes.scale != SCALE or [layer.weights.shape for layer in layers] != network.kernels:
            raise EarmarkError(f"{path} has other layers or bands than the default model.")
        with torch.no_grad():
            for layer, weights, bias in zip(layers, network.weights, network.biases, strict=True):
                weights.copy_(torch.tensor(layer.weights).flatten(1))
                bias.copy_(torch.tensor(layer.bias))
            weights[-1] /= _TRUST_GAIN
            bias[-1] = bias[-1] / _TRUST_GAIN - 1
        return network

    def losses(self, clean: Tensor, heard: Tensor, trust: Tensor) -> tuple[Tensor, Tensor]:
        """InfoNCE over single fingerprints, and over runs of them spaced as a database's rows are.

        The first makes trust times cosine a log-likelihood. The second rewards neighbouring rows
        for saying different things.
        """
        logits = torch.einsum("asd,btd->asbt", heard * trust[..., None], clean)
        length = logits.shape[1] - (_SEQUENCE_ROWS - 1) * STEPS_PER_ROW
        starts = range(0, _SEQUENCE_ROWS * STEPS_PER_ROW, STEPS_PER_ROW)
        runs = [logits[:, start : start + length, :, start : start + length] for start in starts]
        return _info_nce(logits), _info_nce(sum(runs[1:], runs[0]) * self.redundancy.exp())


def uniformity_loss(vectors: Tensor) -> Tensor:
    """1 for unit vectors spread evenly over the sphere, and more as they cluster.

    Left alone, training clusters them and raises the trust to match, which spoils sign codes.
    """
    flat = vectors.flatten(0, 1)
    return (flat.T @ flat / len(flat)).square().sum() * DIMENSIONS


def _is_rectified(index: int) -> bool:
    # The 16-channel bottleneck and the output are linear: a rectifier would halve what they carry.
    return index < len(SHAPES) - 1 and SHAPES[index].outputs > 16


def _info_nce(logits: Tensor) -> Tensor:
    batch, steps = logits.shape[:2]
    # A pair is up to half a step out of line, so the steps beside the right one are not wrong.
    beside = (torch.arange(steps)[:, None] - torch.arange(steps)).abs() == 1
    mask = torch.block_diag(*[beside * -1e4] * batch)
    return functional.cross_entropy(logits.reshape(mask.shape) + mask, torch.arange(len(mask)))
