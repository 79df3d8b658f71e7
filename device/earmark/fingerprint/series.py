"""Arrays that run side by side, one entry a step."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Series:
    """Its fields are arrays of one length, which are sliced and joined together."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, steps: slice) -> Self:
        return type(self)(*(array[steps] for array in vars(self).values()))

    def __add__(self, later: Self) -> Self:
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))
