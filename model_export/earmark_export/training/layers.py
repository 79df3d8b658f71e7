"""A model's weights, free of the framework that made them."""

from dataclasses import dataclass

from earmark.units import Floats


@dataclass(frozen=True)
class Layer:
    """An unpadded convolution over (time, band), which sees only the present and the past.

    A model is a list of these. The first takes features. The last must leave one band and, in
    it, the fingerprint's numbers and then one more, whose softplus is the trust. The strides
    over time must multiply to FRAMES_PER_STEP.
    """

    weights: Floats  # (outputs, time, bands, inputs)
    bias: Floats  # (outputs,)
    stride: tuple[int, int] = (1, 1)
    relu: bool = False
