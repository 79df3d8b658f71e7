import numpy as np
import pytest

from earmark.fingerprint.mclt import mclt


def direct_mclt(frames):
    """Equations 3.2 to 3.5 of Burka's thesis."""
    size = frames.shape[1] // 2
    n, k = np.arange(2 * size)[:, None], np.arange(size)
    window = -np.sin((n + 0.5) * np.pi / (2 * size))
    angle = (n + (size + 1) / 2) * (k + 0.5) * np.pi / size
    return frames @ (np.sqrt(2 / size) * window * (np.cos(angle) - 1j * np.sin(angle)))


@pytest.mark.parametrize("length", [2, 16, 250, 2048])
def test_the_fast_transform_equals_the_direct_formula(length):
    frames = np.random.default_rng(length).standard_normal((3, length), np.float32)
    np.testing.assert_allclose(mclt(frames), direct_mclt(frames), atol=2e-5)
