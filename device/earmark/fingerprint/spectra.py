"""The first stage of the pipeline, which every speed shares."""

from earmark.fingerprint.framer import Framer
from earmark.fingerprint.mclt import mclt_power
from earmark.units import FRAME_HOP, FRAME_LENGTH, Floats, Samples


class Spectra:
    """Turns a stream of samples into frames of MCLT power."""

    def __init__(self) -> None:
        self._framer = Framer(length=FRAME_LENGTH, hop=FRAME_HOP)

    def push(self, samples: Samples) -> Floats:
        """Return the frames that are now complete, shaped (count, FRAME_LENGTH / 2)."""
        return mclt_power(self._framer.push(samples))
