"""From a file to its coefficients, and on to ordinary samples.

FFmpeg and numba are imported only for a file that needs them: together they take a second.
"""

import io
import re
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from earmark.audio.conditioner import Decoded, condition
from earmark.units import RATE_HZ, Samples
from earmark_export.bitstream.declined import DeclinedError
from earmark_export.bitstream.spectra import Mixer, Spectra

if TYPE_CHECKING:
    from earmark_export.bitstream.packets import Packets

_SIGNATURE = re.compile(rb"ID3|\xff[\xe0-\xff]|....ftyp", re.DOTALL)
_LOUDEST = 64  # times full scale: no encoder made that


def stream_low_band(
    path: Path, on_progress: Callable[[], None] = lambda: None
) -> Iterator[Samples]:
    """Yield what `stream_file` would, or raise DeclinedError at any point."""
    try:
        with io.FileIO(path) as file:
            packets = _packets(file, on_progress)
            yield from condition(_decode(file, packets, on_progress), rate_hz=RATE_HZ)
    except DeclinedError:
        raise
    except Exception as error:  # such as a numba that will not load: no file may be lost to that
        raise DeclinedError(repr(error)) from error


def read_spectra(path: Path, *, decimation: int = 1) -> tuple[list[Spectra], int]:
    """A file's lowest coefficients, and how many samples of the encoder's delay they begin with."""
    with io.FileIO(path) as file:
        packets = _packets(file, lambda: None)
        return list(_codec(packets).parse(packets, file, decimation=decimation)), packets.delay


def _packets(file: io.FileIO, on_progress: Callable[[], None]) -> "Packets":
    if not _SIGNATURE.match(file.read(8)):
        raise DeclinedError("another format")
    from earmark_export.bitstream.packets import find_packets

    file.name = ""  # or FFmpeg would be swayed by the extension
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return find_packets(file, size, on_progress)


def _codec(packets: "Packets") -> ModuleType:
    return import_module(f"{__package__}.{'mp3' if packets.codec == 'mp3' else 'aac'}")


def _decode(
    file: BinaryIO, packets: "Packets", on_progress: Callable[[], None]
) -> Iterator[Decoded]:
    from earmark_export.bitstream.compiling import reporting

    codec = _codec(packets)
    decimation = next((n for n in (8, 4, 2) if packets.rate_hz >= n * RATE_HZ), 1)
    start, phase = divmod(packets.delay, decimation)
    end = start + (packets.length + decimation // 2) // decimation
    mixer = Mixer(rate_hz=packets.rate_hz, frame_lines=codec.LINES)
    filterbank = codec.Filterbank(decimation=decimation, phase=phase)
    done = 0
    with reporting(on_progress):
        for spectra in codec.parse(packets, file, decimation=decimation):
            with np.errstate(all="ignore"):  # damage can make an all-pole filter overflow
                samples = filterbank.push(mixer.push(spectra))
            if not (samples.min() > -_LOUDEST and samples.max() < _LOUDEST):
                raise DeclinedError("absurdly loud")
            kept = samples[max(start - done, 0) : max(end - done, 0)]
            done += len(samples)
            yield Decoded(kept[:, None], packets.rate_hz // decimation)
