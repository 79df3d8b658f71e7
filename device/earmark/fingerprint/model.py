"""A model file, and the TensorFlow Lite interpreter that runs its network.

    network | notes (msgpack) | length of the notes (uint32, little-endian) | SHA-256 | "EARMARK"

TensorFlow Lite ignores what follows a network, so any tool can still open the file.
"""

import hashlib
import importlib.util
import os
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from earmark.errors import EarmarkError
from earmark.fingerprint.bands import SCALES
from earmark.units import FRAMES_PER_STEP, Floats

_STDERR = 2
_lock = threading.RLock()

FORMAT = 2
_MAGIC = b"EARMARK"
_DIGEST_BYTES = 32
_LENGTH = struct.Struct("<I")

DEFAULT_MODEL = Path(__file__).parent.parent / "models" / "default.tflite"
LARGEST_MODEL_BYTES = 64 << 20
_RUNTIMES = ("ai_edge_litert", "tflite_runtime")
_LARGEST_ERROR = 0.1  # of the known answer. Kernels that round to 8 bits differ by far less.

State = list[Floats]


@contextmanager
def stderr_suppressed() -> Iterator[None]:
    """Discard whatever any thread writes to stderr meanwhile, so keep it brief."""
    if sys.stderr is None:  # the process was started without one
        yield
        return
    with _lock, Path(os.devnull).open("wb") as nowhere:
        sys.stderr.flush()
        saved = os.dup(_STDERR)
        os.dup2(nowhere.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(saved, _STDERR)
            os.close(saved)


@dataclass(frozen=True)
class Notes:
    name: str
    delay_steps: int  # how far a fingerprint's centre lags the newest audio that it saw
    calibration: dict[str, Any] | None = None
    scale: str = "log"  # which bands it sees; format 1 had no other


def pack_model(network: bytes, notes: Notes) -> bytes:
    packed = msgpack.packb({"format": FORMAT, **asdict(notes)})
    body = network + packed + _LENGTH.pack(len(packed))
    return body + hashlib.sha256(body).digest() + _MAGIC


def unpack_model(data: bytes, *, origin: str) -> tuple[bytes, Notes]:
    """Check the hash first: the runtime can crash outright on a damaged network."""
    body = memoryview(data)[: -_DIGEST_BYTES - len(_MAGIC)]
    if len(body) < _LENGTH.size or data[len(body) :] != hashlib.sha256(body).digest() + _MAGIC:
        raise EarmarkError(f"{origin} is not an Earmark model, or is damaged (checksum mismatch).")
    end = len(body) - _LENGTH.size
    start = end - _LENGTH.unpack(body[end:])[0]
    try:
        notes = msgpack.unpackb(body[start:end])
        if (version := notes.pop("format")) > FORMAT:
            raise EarmarkError(
                f"{origin} has model format {version}, and this Earmark reads up to {FORMAT}. "
                "Update Earmark."
            )
        if notes.get("scale", Notes.scale) not in SCALES:
            raise ValueError
        return data[:start], Notes(**notes)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise EarmarkError(f"{origin} is damaged (its notes cannot be read).") from error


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
    def load(cls, path: str | os.PathLike[str] = DEFAULT_MODEL) -> "Model":
        return cls(read_model(Path(path)), origin=os.fspath(path))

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
        with stderr_suppressed():  # it announces XNNPACK
            load = partial(module.Interpreter, model_content=network, num_threads=1)
            plain = module.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
            known = _test_answer(load(experimental_op_resolver_type=plain))
            interpreter = load()
            answer = _test_answer(interpreter)
    except SystemError as error:
        raise EarmarkError("tflite-runtime needs numpy 1: run `pip install 'numpy<2'`.") from error
    except (ValueError, RuntimeError) as error:
        raise EarmarkError(f"TensorFlow Lite cannot run {origin}: {error}") from error
    if not np.linalg.norm(answer - known) <= _LARGEST_ERROR * np.linalg.norm(known):
        package = runtime.replace("_", "-")
        version = getattr(sys.modules[runtime], "__version__", "")
        raise EarmarkError(
            f"{package} {version} computes wrong answers from {origin}, so nothing would be "
            f"recognised. Run `pip install --upgrade {package}`."
        )
    return interpreter


def _test_answer(interpreter: Any) -> Floats:
    """Make an interpreter ready, and return its output for a fixed input that is like noise.

    The accelerated kernels of ai-edge-litert 1.2 and 1.3 compute garbage in silence, from some
    shapes of layer. The plain ones are right, and give any network its known answer.
    """
    interpreter.allocate_tensors()
    for tensor in interpreter.get_input_details():
        chirp = np.sin(np.arange(tensor["shape"].prod(), dtype=np.float64) ** 2)
        interpreter.set_tensor(tensor["index"], chirp.astype(np.float32).reshape(tensor["shape"]))
    interpreter.invoke()
    return interpreter.get_tensor(interpreter.get_output_details()[0]["index"])
