"""What the shipped weights say of a fixed signal in torch, for `make test` to hold the runtime to.

After a change of weights: python -m tests.support.reference
"""

from pathlib import Path

import numpy as np

from earmark.units import RATE_HZ


def reference_audio():
    """Three seconds of changing chords over a chirp, with no random number in them."""
    time_s = np.arange(3 * RATE_HZ) / RATE_HZ
    root_hz = 220 * 2 ** (np.floor(time_s * 4) * 5 % 12 / 12)
    chord = sum(np.sin(2 * np.pi * root_hz * n * time_s) / n for n in (1, 1.5, 2, 3, 4, 5, 6))
    hiss = np.sin(np.arange(len(time_s)) ** 2 * 0.37)
    return (0.2 * chord * np.exp(-(time_s * 4 % 1)) + 0.03 * hiss).astype(np.float32)


if __name__ == "__main__":
    import torch

    from earmark.fingerprint.model import DEFAULT_MODEL
    from earmark_export.training.network import Network
    from earmark_export.training.pairs import features

    network = Network.load(DEFAULT_MODEL)
    with torch.no_grad():
        vectors, trust = network(
            torch.from_numpy(features(reference_audio()))[None], whole_clip=True
        )
    target = Path(__file__).parents[1] / "device" / "fingerprint" / "reference.npz"
    np.savez_compressed(target, vectors=vectors[0].half().numpy(), trust=trust[0].numpy())
