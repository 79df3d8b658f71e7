"""Finds a file's packets, and which of their samples are the encoder's delay and padding.

FFmpeg reads the container's head, so that both ways of reading agree on what the audio is and
where it starts. It is not asked for each packet, which would cost as much as parsing it.
"""

import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, BinaryIO

import av
import numpy as np

from earmark.audio.faults import LONGEST_FILE_S
from earmark.audio.ffmpeg import declared_s, open_container
from earmark.units import Ints
from earmark_export.bitstream.declined import DeclinedError

MP3_RATES_HZ = (44100, 48000, 32000, 22050, 24000, 16000, 11025, 12000, 8000)
AAC_RATES_HZ = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000)

# By FFmpeg's names for the container, the codec and the profile.
_CODECS = {
    ("mp3", "mp3float", None): "mp3",
    ("mov", "aac", "LC"): "aac",
    ("aac", "aac", "LC"): "adts",
}
_MPEG_1_KBPS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG_2_KBPS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_SYNC = re.compile(rb"\xff[\xe0-\xff]")
_LAME_TAG = re.compile(rb"(?:Xing|Info)\0\0\0\x0f(....).{130}(..)", re.DOTALL)
_DECODER_DELAY = 529  # samples, in the MP3 filterbank
_LONGEST_MP3_FRAME = 1441
_READ_BYTES = 1 << 18
_LONGEST_HEADER = 7
_LONGEST_PADDING = 4 * 1152
_BATCH = 512  # packets: about 12 s, whose coefficients stay in the processor's cache
_LARGEST_BATCH_BYTES = 1 << 24  # a film's audio lies too far apart to be worth collecting

FrameSize = Callable[[bytes, int], int]  # of the frame at a place in some bytes, or 0 if none is


@dataclass(frozen=True)
class Packets:
    codec: str  # "mp3", "aac", or "adts" for AAC with a header on each packet
    rate_hz: int
    channels: int
    starts: Ints  # in bytes
    ends: Ints
    delay: int  # samples to drop
    length: int  # and to keep after those

    def batches(self, file: BinaryIO) -> Iterator[tuple[bytes, Ints, Ints]]:
        """Yield stretches of the file, with the starts and ends of the packets in each."""
        for first in range(0, len(self.starts), _BATCH):
            starts, ends = self.starts[first:][:_BATCH], self.ends[first:][:_BATCH]
            if (size := int(ends[-1] - starts[0])) > _LARGEST_BATCH_BYTES:
                raise DeclinedError("the packets are far apart")
            file.seek(int(starts[0]))
            if len(data := file.read(size)) < size:
                raise DeclinedError("the file is cut short")
            yield data, starts - starts[0], ends - starts[0]


def find_packets(file: BinaryIO, size: int, on_progress: Callable[[], None]) -> Packets:
    try:
        with open_container(file) as container:
            if not container.streams.audio:
                raise DeclinedError("no audio")
            return _find(container.streams.audio[0], file, size, on_progress)
    except av.FFmpegError as error:
        raise DeclinedError("not a sound MP3, MP4 or ADTS file") from error


def _find(stream: Any, file: BinaryIO, size: int, on_progress: Callable[[], None]) -> Packets:
    codec, context = _codec(stream), stream.codec_context
    rate_hz, channels = context.sample_rate, context.layout.nb_channels
    if rate_hz not in (MP3_RATES_HZ if codec == "mp3" else AAC_RATES_HZ) or channels not in (1, 2):
        raise DeclinedError("an unusual rate or layout")
    demuxed = stream.container.demux(stream)
    first = next(demuxed)
    if not first.size or first.pos is None:
        raise DeclinedError("no packets")
    hidden = 0 if stream.start_time is None or first.pts is None else stream.start_time - first.pts
    delay = round(hidden * stream.time_base * rate_hz)

    if codec == "aac":
        _check_configuration(context.extradata or b"", rate_hz, channels)
        starts, ends = _listed(stream, first, demuxed, delay)
    else:
        frame_size = _mp3_frame_size(rate_hz) if codec == "mp3" else _adts_frame_size(rate_hz)
        starts, ends = _chained(file, first.pos, size, frame_size, on_progress)

    each = 1024 if codec != "mp3" else 1152 if rate_hz >= 32_000 else 576
    length = len(starts) * each - delay
    if codec == "mp3" and delay:
        declared = _gapless_length(file, first.pos, each)
    else:
        declared = round(declared_s(stream, size) * rate_hz)
    if declared and abs(length - declared) > _LONGEST_PADDING:
        raise DeclinedError("the file is not as long as it says")
    if codec == "mp3" and delay:
        length = min(length, declared + _DECODER_DELAY - delay)
    if delay < 0 or not 0 < length <= LONGEST_FILE_S * rate_hz:
        raise DeclinedError("empty, or too long")
    return Packets(codec, rate_hz, channels, starts, ends, delay, length)


def _gapless_length(file: BinaryIO, first: int, each: int) -> int:
    """An MP3's samples less its padding, from LAME's frame before the first one with sound."""
    file.seek(max(first - _LONGEST_MP3_FRAME, 0))
    if not (tags := _LAME_TAG.findall(file.read(min(first, _LONGEST_MP3_FRAME)))):
        raise DeclinedError("an unusual Xing header")
    frames, padding = (int.from_bytes(field, "big") for field in tags[-1])
    return frames * each - (padding & 0xFFF)


def _codec(stream: Any) -> str:
    container, context = stream.container.format.name.split(",")[0], stream.codec_context
    kind = context and (container, context.name, context.profile)
    if kind not in _CODECS:
        raise DeclinedError("neither MP3 nor AAC-LC")
    return _CODECS[kind]


def _check_configuration(configuration: bytes, rate_hz: int, channels: int) -> None:
    """An MP4 must ask for AAC-LC, 1024 lines to the frame, and no extension."""
    plain = 2 << 11 | AAC_RATES_HZ.index(rate_hz) << 7 | channels << 3
    if configuration[:2] != plain.to_bytes(2, "big"):
        raise DeclinedError("an unusual configuration")


def _listed(stream: Any, first: Any, others: Iterator[Any], delay: int) -> tuple[Ints, Ints]:
    """An MP4 lists its packets in its head or, if it is fragmented, as it goes along."""
    entries: Any = getattr(stream, "index_entries", ())  # which an older PyAV lacks
    if not 0 < len(entries) == stream.frames or entries[0].pos != first.pos:
        entries = (packet for part in ([first], others) for packet in part if packet.size)
    rows = np.fromiter(((e.pos or 0, e.size, e.is_discard) for e in entries), np.dtype((int, 3)))
    # An edit list hides packets. Those at the start are the delay, and those at the end can go.
    shown = np.flatnonzero(rows[:, 2] == 0)
    if not len(shown) or shown[-1] - shown[0] >= len(shown) or shown[0] > delay // 1024:
        raise DeclinedError("an intricate edit list")
    starts, sizes, _ = rows[: shown[-1] + 1].T.astype(np.int64)
    ends = starts + sizes
    if starts[0] < 0 or (sizes <= 0).any() or (starts[1:] < ends[:-1]).any():
        raise DeclinedError("the packets are out of order")
    return starts, ends


def _chained(
    file: BinaryIO, at: int, size: int, frame_size: FrameSize, on_progress: Callable[[], None]
) -> tuple[Ints, Ints]:
    """Step from header to header. Most damage breaks the chain, before any work is wasted."""
    edges = array("q", [at])
    while True:
        on_progress()
        file.seek(at)
        data, place = file.read(_READ_BYTES), 0
        while place + _LONGEST_HEADER <= len(data) and (step := frame_size(data, place)):
            place += step
            edges.append(at + place)
        if not place:
            break
        at += place
    if at > size or at + len(data) < size or _SYNC.search(data):  # only tags may follow
        raise DeclinedError("the chain of frames breaks")
    places = np.array(edges, np.int64)
    return places[:-1], places[1:]


def _mp3_frame_size(rate_hz: int) -> FrameSize:
    generation, rate_code = divmod(MP3_RATES_HZ.index(rate_hz), 3)
    version = (0b11, 0b10, 0b00)[generation]  # MPEG-1, 2 and 2.5
    kilobits, samples = (_MPEG_2_KBPS, 576) if generation else (_MPEG_1_KBPS, 1152)

    @lru_cache(maxsize=256)
    def size_of(header: bytes) -> int:
        sync, kind, rates = header
        if (sync, kind >> 1, rates >> 2 & 3) != (0xFF, 0b111_00_01 | version << 2, rate_code):
            return 0
        unpadded = samples * 125 * kilobits[rates >> 4] // rate_hz
        return unpadded and unpadded + (rates >> 1 & 1)

    return lambda data, at: size_of(data[at : at + 3])


def _adts_frame_size(rate_hz: int) -> FrameSize:
    # The sync word, layer 0, the LC profile, the rate, and one block in each frame.
    mask = 0xFFF6_FC00_0000_03
    expected = 0xFFF0_4000_0000_00 | AAC_RATES_HZ.index(rate_hz) << 34

    def size_of(data: bytes, at: int) -> int:
        header = int.from_bytes(data[at : at + _LONGEST_HEADER], "big")
        size = header >> 13 & 0x1FFF
        return size if header & mask == expected and size > _LONGEST_HEADER else 0

    return size_of
