"""One back end for each task, whatever the features came from.

Beats and chords go through `describe`'s own tracker and decoder, where the paper had others of
the same kinds. Genre is the paper's: an SVM on texture windows, and a vote.
"""

import mir_eval
import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.preprocessing import scale
from sklearn.svm import SVC

from benchmarks.transform_domain.features import CHROMA_S, Series
from earmark.describe.chords import LABELS, decode_chords
from earmark.describe.chroma import to_semitones, tuning
from earmark.describe.rhythm import track_beats
from earmark.describe.spectrogram import LONG_S, SHORT_S
from earmark.describe.tempo import local_periods

TEXTURE_S = 3
_THRESHOLD_FRAMES = 9  # of the moving mean that an onset must rise above: 0.2 s


def beat_accuracy(onsets: Series, beats: np.ndarray) -> float:
    """The longest run of right beats, at any metrical level: the paper's "accept d/h"."""
    edges = np.arange(-SHORT_S / 2, onsets.times_s[-1], SHORT_S)
    half = (onsets.times_s[1] - onsets.times_s[0]) / 2
    even = np.diff(np.interp(edges, onsets.times_s + half, np.cumsum(onsets.values, dtype=float)))
    peaks = np.maximum(even - uniform_filter1d(even, _THRESHOLD_FRAMES), 0)
    peaks = (peaks / (peaks.std() + 1e-12)).astype(np.float32)
    found = track_beats(peaks - peaks.mean(), local_periods(peaks)[0])
    return mir_eval.beat.continuity(*map(mir_eval.beat.trim_beats, (beats, found)))[2]


def chord_accuracy(chroma: np.ndarray, chords: list[tuple[float, float, str]]) -> float:
    """The share of frames that are right."""
    registers = np.stack([chroma, chroma], axis=1).repeat(round(CHROMA_S / LONG_S), axis=0)
    registers = registers.astype(np.float32)
    path = decode_chords(to_semitones(registers, tuning(registers)), np.ones(len(registers), bool))
    times_s = (np.arange(len(path)) + 0.5) * LONG_S
    spans = [(path[(start <= times_s) & (times_s < end)], name) for start, end, name in chords]
    return float(np.concatenate([found == LABELS.index(name) for found, name in spans]).mean())


def textures(mfccs: Series, count: int) -> np.ndarray:
    """The mean and variance in each of `count` windows, or of all frames in one that has none."""
    numbers = mfccs.times_s // TEXTURE_S
    windows = (mfccs.values[numbers == number] for number in range(count))
    filled = (window if len(window) else mfccs.values for window in windows)
    return np.array([np.append(window.mean(axis=0), window.var(axis=0)) for window in filled])


def genre_accuracy(tracks: np.ndarray, genres: list[str]) -> float:
    """Five-fold cross-validation over tracks shaped (tracks, windows, features), ten times."""
    labels, windows = np.unique(genres, return_inverse=True)[1], tracks.shape[1]
    rows = scale(tracks.reshape(-1, tracks.shape[2]).astype(float)).reshape(tracks.shape)
    right = []
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=10, random_state=0)
    for learned, tested in folds.split(labels, labels):
        svm = SVC(C=10).fit(np.vstack(rows[learned]), labels[learned].repeat(windows))
        votes = svm.predict(np.vstack(rows[tested])).reshape(-1, windows)
        right += list([np.bincount(vote).argmax() for vote in votes] == labels[tested])
    return float(np.mean(right))
