"""Runs a fingerprint network in the TensorFlow Lite interpreter."""

import hashlib
import importlib.util
import threading
from pathlib import Path
from typing import Any

import numpy as np

from earmark.errors import EarmarkError
from earmark.fingerprint.model_file import unpack_model
from earmark.hush import hushed
from earmark.units import FRAMES_PER_STEP, Floats

DEFAULT_MODEL = Path(__file__).parent.parent / "models" / "default.tflite"
LARGEST_MODEL_BYTES = 64 << 20
_RUNTIMES = ("ai_edge_litert", "tflite_runtime")

State = list[Floats]


class Model:
    """A causal network that takes one block of features at a time.

    What each layer remembers of earlier blocks is passed in and out, so nothing is computed twice,
    and one interpreter serves any number of streams and threads.
    """

    def __init__(self, data: bytes, *, origin: str = "the model") -> None:
        network, self.notes = unpack_model(data, origin=origin)
        # Two models with one network_id give the same fingerprints, whatever their calibration.
        self.network_id = hashlib.sha256(network).hexdigest()
        self._lock = threading.Lock()
        self._interpreter = _interpreter(network, origin)
        inputs = self._interpreter.get_input_details()
        outputs = self._interpreter.get_output_details()
        self._inputs = [tensor["index"] for tensor in inputs]
        self._outputs = [tensor["index"] for tensor in outputs]
        self._state_shapes = [tensor["shape"] for tensor in inputs[1:]]
        self.block_steps = int(inputs[0]["shape"][1]) // FRAMES_PER_STEP
        self.dimensions = int(outputs[0]["shape"][-1]) - 1

    @classmethod
    def load(cls, path: Path = DEFAULT_MODEL) -> "Model":
        return cls(read_model(path), origin=str(path))

    def fresh_state(self) -> State:
        return [np.zeros(shape, np.float32) for shape in self._state_shapes]

    def run(self, block: Floats, state: State) -> tuple[Floats, State]:
        """Turn (frames, bands, channels) into (block_steps, dimensions + 1), and the next state."""
        with self._lock:
            for index, tensor in zip(self._inputs, [block[None], *state], strict=True):
                self._interpreter.set_tensor(index, tensor)
            self._interpreter.invoke()
            output, *state = map(self._interpreter.get_tensor, self._outputs)
        return output.reshape(self.block_steps, -1), state


def read_model(path: Path) -> bytes:
    """The bytes of a model file, as `Model` takes them and a database stores them."""
    try:
        if path.stat().st_size > LARGEST_MODEL_BYTES or not path.is_file():
            raise EarmarkError(f"{path} is not an Earmark model, which is a file of 64 MB at most.")
        return path.read_bytes()
    except OSError as error:
        raise EarmarkError(f"cannot read the model {path}: {error.strerror}.") from error


def _interpreter(network: bytes, origin: str) -> Any:
    runtime = next(filter(importlib.util.find_spec, _RUNTIMES), None)
    if runtime is None:
        raise EarmarkError(
            "no TensorFlow Lite runtime is installed. Run `pip install ai-edge-litert`, or on "
            "32-bit ARM `pip install tflite-runtime 'numpy<2'`."
        )
    try:
        module = importlib.import_module(f"{runtime}.interpreter")
        with hushed():  # it announces XNNPACK
            interpreter = module.Interpreter(model_content=network, num_threads=1)
            interpreter.allocate_tensors()
    except SystemError as error:
        raise EarmarkError("tflite-runtime needs numpy 1: run `pip install 'numpy<2'`.") from error
    except (ValueError, RuntimeError) as error:
        raise EarmarkError(f"TensorFlow Lite cannot run {origin}: {error}") from error
    return interpreter
