"""Saves audio in the ways that people have it."""

import io
import struct

import av
import numpy as np
import soundfile
import soxr

from earmark.units import RATE_HZ

# The suffix, and libsndfile's format and subtype.
_SOUNDFILE = {
    "wav-u8": (".wav", "WAV", "PCM_U8"),
    "wav-16": (".wav", "WAV", "PCM_16"),
    "wav-24": (".wav", "WAVEX", "PCM_24"),
    "wav-32": (".wav", "WAV", "PCM_32"),
    "wav-float": (".wav", "WAV", "FLOAT"),
    "wav-double": (".wav", "WAVEX", "DOUBLE"),
    "wav-ulaw": (".wav", "WAV", "ULAW"),
    "wav-adpcm": (".wav", "WAV", "IMA_ADPCM"),
    "rf64": (".wav", "RF64", "PCM_16"),
    "flac-8": (".flac", "FLAC", "PCM_S8"),
    "flac-16": (".flac", "FLAC", "PCM_16"),
    "flac-24": (".flac", "FLAC", "PCM_24"),
    "aiff": (".aiff", "AIFF", "PCM_16"),
    "vorbis": (".ogg", "OGG", "VORBIS"),
}
# The suffix, and FFmpeg's container and encoder.
_FFMPEG = {
    "mp3": (".mp3", "mp3", "libmp3lame"),
    "opus": (".opus", "ogg", "libopus"),
    "aac": (".m4a", "ipod", "aac"),
    "adts": (".aac", "adts", "aac"),
    "alac": (".m4a", "ipod", "alac"),
    "wma": (".wma", "asf", "wmav2"),
}
SUFFIXES = {kind: suffix for kind, (suffix, _, _) in (_SOUNDFILE | _FFMPEG).items()}


def encode(frames, kind="wav-float", *, rate_hz=RATE_HZ, **options):
    """The bytes of a file. `frames` are at RATE_HZ, and mono or shaped (count, channels)."""
    frames = soxr.resample(np.asarray(frames, np.float32), RATE_HZ, rate_hz)
    frames = frames if frames.ndim == 2 else frames[:, None]
    buffer = io.BytesIO()
    if kind in _SOUNDFILE:
        _, container, subtype = _SOUNDFILE[kind]
        soundfile.write(buffer, frames, rate_hz, subtype, format=container)
        return buffer.getvalue()
    _, container, codec = _FFMPEG[kind]
    layout = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}[frames.shape[1]]
    with av.open(buffer, "w", format=container, container_options=options) as output:
        stream = output.add_stream(codec, rate=rate_hz, layout=layout)
        stream.codec_context.bit_rate = 48_000 * frames.shape[1]
        frame = av.AudioFrame.from_ndarray(frames.reshape(1, -1), format="flt", layout=layout)
        frame.sample_rate, frame.pts = rate_hz, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def save(path, frames, kind="wav-float", **options):
    path.write_bytes(encode(frames, kind, **options))
    return path


def to_s16(samples):
    return np.round(samples * 32768).astype("<i2").tobytes()


def wav_header(data_bytes, *, rate_hz=RATE_HZ, channels=1, riff_bytes=None):
    """A header for 16-bit samples, which claims whatever it is told to."""
    riff_bytes = min(data_bytes + 36, 0xFFFF_FFFF) if riff_bytes is None else riff_bytes
    layout = struct.pack("<HHIIHH", 1, channels, rate_hz, 0, 2 * channels, 16)
    start = struct.pack("<4sI4s4sI", b"RIFF", riff_bytes, b"WAVE", b"fmt ", len(layout))
    return start + layout + struct.pack("<4sI", b"data", data_bytes)


def likeness(heard, clean, *, most_lag=0):
    """The best correlation within `most_lag` samples either way. 1 is the same up to gain."""
    size = 2 * max(len(heard), len(clean))
    products = np.fft.irfft(np.fft.rfft(heard, size) * np.fft.rfft(clean, size).conj())
    best = np.abs(products[np.arange(-most_lag, most_lag + 1)]).max()
    return best / np.linalg.norm(heard) / np.linalg.norm(clean)
