"""How well the default model recognises, and how seldom it is wrong."""

import os

# Before numpy loads, as in the commands. Beside another job, BLAS threads only slow the search.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
