"""Writes layers as a streaming TensorFlow Lite network and reads them back, without TensorFlow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from earmark.fingerprint.bands import BANDS, CHANNELS
from earmark.units import FRAMES_PER_STEP, Floats

BLOCK_STEPS = 4  # 0.37 s: short enough for a prompt answer, long enough to reuse cached weights

_Op = schema.BuiltinOperator
_VERSIONS = {_Op.DEQUANTIZE: 3, _Op.CONV_2D: 5}  # the first with float16, and with int8 by channel
_TYPES = {
    "float32": schema.TensorType.FLOAT32,
    "float16": schema.TensorType.FLOAT16,
    "int8": schema.TensorType.INT8,
    "int32": schema.TensorType.INT32,
}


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


def write_network(layers: Sequence[Layer], *, int8_above: float = math.inf) -> bytes:
    """The inputs are a block of features and each layer's memory; the outputs mirror them.

    Weights are stored as float16, and computed with as float32. A layer with more of them than
    `int8_above` is stored and computed in 8 bits, for a third of the memory and half the time.
    """
    graph = _Graph()
    shape = (1, BLOCK_STEPS * FRAMES_PER_STEP, BANDS, CHANNELS)
    flow = graph.tensor(shape)
    inputs, memories = [flow], []
    for layer in layers:
        _, steps, bands, channels = shape
        outputs, kernel_steps, kernel_bands, _ = layer.weights.shape
        if remembered := kernel_steps - layer.stride[0]:
            memory = (1, remembered, bands, channels)
            inputs.append(graph.tensor(memory))
            joined = (1, remembered + steps, bands, channels)
            along_time = _options("Concatenation", axis=1)
            flow = graph.apply(_Op.CONCATENATION, [inputs[-1], flow], joined, along_time)
            bounds = [graph.constant(np.array(b, np.int32)) for b in ((0, steps, 0, 0), memory)]
            memories.append(graph.apply(_Op.SLICE, [flow, *bounds], memory, _options("Slice")))
        shape = (
            1,
            steps // layer.stride[0],
            (bands - kernel_bands) // layer.stride[1] + 1,
            outputs,
        )
        store = graph.quantised if layer.weights.size > int8_above else graph.halved
        weights = store(layer.weights)
        bias = graph.constant(layer.bias.astype(np.float32))
        flow = graph.apply(_Op.CONV_2D, [flow, weights, bias], shape, _convolution(layer))
    if shape[1:3] != (BLOCK_STEPS, 1):
        raise ValueError(f"the layers must leave one band and one output a step, not {shape}")
    return graph.serialise(inputs, [flow, *memories])


def read_network(network: bytes) -> list[Layer]:
    """The layers that `write_network` wrote, as exactly as their storage kept them."""
    model = schema.ModelT.InitFromPackedBuf(network)
    [graph] = model.subgraphs
    codes = [model.operatorCodes[operator.opcodeIndex].builtinCode for operator in graph.operators]
    operators = list(zip(codes, graph.operators, strict=True))
    stored_as = {op.outputs[0]: op.inputs[0] for code, op in operators if code == _Op.DEQUANTIZE}
    dtypes = {code: name for name, code in _TYPES.items()}

    def constant(index: int) -> Floats:
        tensor = graph.tensors[stored_as.get(index, index)]
        values = np.frombuffer(model.buffers[tensor.buffer].data, dtypes[tensor.type])
        scales = np.reshape(tensor.quantization.scale if tensor.quantization else 1, (-1, 1))
        return (values.reshape(len(scales), -1) * scales).reshape(tensor.shape).astype(np.float32)

    return [
        Layer(
            constant(op.inputs[1]),
            constant(op.inputs[2]),
            (op.builtinOptions.strideH, op.builtinOptions.strideW),
            relu=op.builtinOptions.fusedActivationFunction == schema.ActivationFunctionType.RELU,
        )
        for code, op in operators
        if code == _Op.CONV_2D
    ]


def _convolution(layer: Layer) -> tuple[int, Any]:
    activations = schema.ActivationFunctionType
    return _options(
        "Conv2D",
        padding=schema.Padding.VALID,
        strideH=layer.stride[0],
        strideW=layer.stride[1],
        fusedActivationFunction=activations.RELU if layer.relu else activations.NONE,
    )


def _options(name: str, **fields: int) -> tuple[int, Any]:
    return getattr(schema.BuiltinOptions, f"{name}Options"), _table(f"{name}Options", **fields)


def _table(kind: str, **fields: Any) -> Any:
    table = getattr(schema, f"{kind}T")()
    vars(table).update(fields)
    return table


class _Graph:
    def __init__(self) -> None:
        self._tensors: list[Any] = []
        self._operators: list[Any] = []
        self._codes: list[int] = []
        self._buffers = [_table("Buffer")]  # buffer 0 must be empty

    def tensor(self, shape: Sequence[int], dtype: str = "float32", buffer: int = 0) -> int:
        index = len(self._tensors)
        fields = {"shape": list(shape), "type": _TYPES[dtype], "buffer": buffer}
        self._tensors.append(_table("Tensor", name=f"t{index}", **fields))
        return index

    def constant(self, values: np.ndarray) -> int:
        self._buffers.append(_table("Buffer", data=np.frombuffer(values.tobytes(), np.uint8)))
        return self.tensor(values.shape, values.dtype.name, len(self._buffers) - 1)

    def halved(self, weights: np.ndarray) -> int:
        stored = self.constant(weights.astype(np.float16))
        return self.apply(_Op.DEQUANTIZE, [stored], weights.shape, _options("Dequantize"))

    def quantised(self, weights: np.ndarray) -> int:
        """Each output channel has its own scale."""
        scales = np.abs(weights).max(axis=(1, 2, 3), keepdims=True).clip(min=1e-9) / 127
        index = self.constant(np.rint(weights / scales).astype(np.int8))
        self._tensors[index].quantization = _table(
            "QuantizationParameters", scale=scales.ravel().tolist(), zeroPoint=[0] * len(scales)
        )
        return index

    def apply(
        self, code: int, inputs: list[int], shape: Sequence[int], options: tuple[int, Any]
    ) -> int:
        if code not in self._codes:
            self._codes.append(code)
        output = self.tensor(shape)
        operator = _table("Operator", inputs=inputs, outputs=[output])
        operator.opcodeIndex = self._codes.index(code)
        operator.builtinOptionsType, operator.builtinOptions = options
        self._operators.append(operator)
        return output

    def serialise(self, inputs: list[int], outputs: list[int]) -> bytes:
        graph = _table("SubGraph", tensors=self._tensors, operators=self._operators)
        graph.inputs, graph.outputs = inputs, outputs
        codes = [
            _table(
                "OperatorCode",
                builtinCode=code,
                deprecatedBuiltinCode=code,
                version=_VERSIONS.get(code, 1),
            )
            for code in self._codes
        ]
        model = _table("Model", version=3, operatorCodes=codes, subgraphs=[graph])
        model.buffers = self._buffers
        builder = flatbuffers.Builder()
        builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())
