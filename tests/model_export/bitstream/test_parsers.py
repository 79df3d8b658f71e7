"""The parsers and filterbanks at the full rate, channel by channel, beside FFmpeg's decoders."""

import av
import numpy as np
import pytest

from earmark_export.bitstream import aac, mp3
from earmark_export.bitstream.bits import codebooks
from earmark_export.bitstream.packets import AAC_RATES_HZ, MP3_RATES_HZ
from earmark_export.bitstream.reader import read_spectra
from earmark_export.bitstream.spectra import Mix
from tests.model_export.bitstream.streams import random_adts, random_mp3


def by_ffmpeg(path):
    with av.open(path) as container:
        return np.hstack([frame.to_ndarray() for frame in container.decode(audio=0)])


def by_us(path, codec):
    (spectra,), _ = read_spectra(path)
    frames = np.arange(len(spectra.lines))
    return np.stack(
        [
            codec.Filterbank(decimation=1, phase=0).push(
                Mix(lines.copy(), windows.copy(), frames, len(frames))
            )
            for lines, windows in zip(spectra.lines.swapaxes(0, 1), spectra.windows.T, strict=True)
        ]
    )


def check_alike(path, codec):
    ours, theirs = (x.reshape(-1, codec.LINES) for x in (by_us(path, codec), by_ffmpeg(path)))
    errors, levels = np.linalg.norm(ours - theirs, axis=1), np.linalg.norm(theirs, axis=1)
    assert levels.any()
    assert np.flatnonzero(errors > 1e-3 * levels + 1e-5 * np.median(levels)).tolist() == []

    # Skipping the upper lines must not change the lower ones.
    (whole,), _ = read_spectra(path)
    for decimation in (2, 4):
        (low,), _ = read_spectra(path, decimation=decimation)
        assert np.array_equal(low.lines, whole.lines[:, :, : codec.LINES // decimation])


@pytest.mark.parametrize("codec", ["mp3", "aac"])
def test_every_codebook_is_a_whole_tree_with_each_symbol_once(codec):
    books = codebooks(codec)
    assert len(books) == {"mp3": 17, "aac": 12}[codec]
    for name, leaves in books.items():
        lengths, symbols = map(np.array, zip(*leaves, strict=True))
        ends = np.cumsum(0.5**lengths)
        assert ends[-1] == 1  # Kraft's sum
        assert not (ends % 0.5**lengths).any()
        count = 121 if name == "scalefactors" else (symbols.max() + 1) ** symbols.shape[1]
        assert len(np.unique(symbols, axis=0)) == len(symbols) == count


@pytest.mark.parametrize("rate_hz", MP3_RATES_HZ)
@pytest.mark.parametrize(("seed", "channels"), [(0, 2), (1, 2), (2, 1), (3, 1)])
def test_random_mp3_frames_decode_as_in_ffmpeg(tmp_path, seed, rate_hz, channels):
    path = tmp_path / "random.mp3"
    path.write_bytes(random_mp3(seed + 4 * rate_hz, rate_hz=rate_hz, channels=channels))
    check_alike(path, mp3)


@pytest.mark.parametrize("rate_hz", AAC_RATES_HZ)
@pytest.mark.parametrize("channels", [1, 2])
def test_random_aac_frames_decode_as_in_ffmpeg(tmp_path, rate_hz, channels):
    path = tmp_path / "random.aac"
    path.write_bytes(random_adts(rate_hz, rate_hz=rate_hz, channels=channels))
    check_alike(path, aac)


def test_substituted_noise_has_the_energy_that_ffmpeg_gives_it(tmp_path):
    path = tmp_path / "noise.aac"
    path.write_bytes(random_adts(0, rate_hz=44_100, channels=2, books=[aac.tables.NOISE]))
    ours, theirs = (x.reshape(-1, aac.LINES) for x in (by_us(path, aac), by_ffmpeg(path)))
    ratios = np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)
    assert np.median(ratios) == pytest.approx(1, abs=0.03)


def test_an_mp3_cut_from_a_stream_is_silent_until_its_reservoir_fills(tmp_path):
    path = tmp_path / "rip.mp3"
    path.write_bytes(random_mp3(0, rate_hz=48_000, channels=1)[5 * 960 :])
    ours, theirs = by_us(path, mp3), by_ffmpeg(path)
    assert not ours[:, : mp3.LINES].any()
    assert np.allclose(ours[:, 6 * mp3.LINES :], theirs[:, 6 * mp3.LINES :], atol=1e-5)
