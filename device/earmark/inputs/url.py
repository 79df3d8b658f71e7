"""A station's stream, or a file, playlist or HLS stream over HTTP.

The decoder is a child process that is handed bytes, so nothing in them can open anything.
"""

import contextlib
import itertools
import logging
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from earmark.audio.conditioner import Decoded, condition
from earmark.audio.decoders import in_child
from earmark.audio.faults import NotAudioError
from earmark.audio.files import decode_file
from earmark.audio.pipe import decode_pipe
from earmark.audio.signatures import HEAD_BYTES, is_container, is_mp4, skip_to_bare_frames
from earmark.audio.source import READ_BYTES, ChunkReader, Source
from earmark.config.document import bytes_to_text
from earmark.errors import EarmarkError
from earmark.inputs import playlists
from earmark.inputs.download import Download, OutageError, StallError, WebClient, redacted
from earmark.inputs.input import Chunk, State
from earmark.inputs.playlists import MediaPlaylist, Part, Segment
from earmark.inputs.stream import ThreadedInput
from earmark.retry import Backoff
from earmark.units import RATE_HZ, Samples

_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 30.0
_STEADY_FOR_S = 10.0  # a stream that fails sooner than this after opening has not recovered
_LONGEST_JUNK_S = 60.0  # for a stream that sends bytes, but no audio
_MOST_PLAYLISTS = 16  # in one attempt: they may name each other, or themselves
_OPENING_BYTES = 256
_TELLING_BYTES = 16 << 10  # past any headers, so that two moments of a station differ
_SEGMENTS_BEHIND = 3  # how far from its end a live HLS stream is joined, as RFC 8216 asks
_STALE_TARGETS = 3  # segment lengths without a new segment, after which HLS has stalled

log = logging.getLogger(__name__)


class UrlInput(ThreadedInput):
    """A live stream is opened again for ever, and a file ends at its end.

    Until a stream has been heard, what no wait would mend is an error: a wrong path, say.
    """

    longest_close_s = 1.0  # after that its thread is waiting for a server, which is harmless

    def __init__(self, address: str | Path) -> None:
        """A Path is a playlist on this machine."""
        super().__init__("stream", redacted(address) if isinstance(address, str) else str(address))
        self._address = address
        self._client = WebClient(self._shut)
        if isinstance(address, str):
            self._client.prepare(address)
        self._outage: tuple[State, str] | None = None
        self._has_audio = self._was_live = False
        self._heard_until = self._decoded_at = time.monotonic()
        self._opening: bytes | None = None  # of a response in chunks, which may be file or stream
        self._is_in_doubt = False  # that has broken off
        self._playlists = 0
        self._next_segment = 0
        self._start()

    def read(self, timeout_s: float) -> Chunk | None:
        chunk = super().read(timeout_s)
        if chunk and (len(chunk.samples) or chunk.missed_s):
            self._heard_until = time.monotonic()
        elif chunk and self._outage and self._has_audio:
            # Stream time goes on, so that a play which was cut off comes to its end.
            since, self._heard_until = self._heard_until, time.monotonic()
            return Chunk(missed_s=self._heard_until - since)
        return chunk

    def _fault(self) -> tuple[State, str] | None:
        return self._outage

    def _decode(self) -> Iterator[Samples]:
        retry = Backoff(first_s=_FIRST_RETRY_S, longest_s=_LONGEST_RETRY_S)
        while not self._shut.is_set():
            opened_at, self._playlists = time.monotonic(), 0
            try:
                for samples in condition(self._open_address(), rate_hz=RATE_HZ):
                    self._note_audio()
                    if self._decoded_at - opened_at > _STEADY_FOR_S:
                        retry.reset()
                    yield samples
                return
            except EarmarkError as error:
                # To begin a file again would count its plays twice.
                is_outage = isinstance(error, OutageError)
                self._is_in_doubt |= is_outage and self._has_audio and self._opening is not None
                may_pass = self._is_in_doubt or (is_outage and not self._has_audio)
                if self._shut.is_set() or not (self._was_live or may_pass):
                    raise
                self._note_outage(error)
            self._shut.wait(retry.fail())

    def _note_audio(self) -> None:
        if self._outage:
            log.info("%s is back", self.name)
            self.reopened += 1
        self._was_live |= self.kind == "stream"
        self._outage, self._has_audio, self._decoded_at = None, True, time.monotonic()

    def _note_outage(self, error: EarmarkError) -> None:
        state: State = "stalled" if isinstance(error, StallError) else "absent"
        cause = str(error).rstrip(".")
        outage = (state, f"The stream {self.name} is {state}: {cause}. It is being opened again.")
        if outage != self._outage:
            log.warning("%s", outage[1])
        self.kind, self._outage = "stream", outage
        self._reset_meter()

    def _open_address(self) -> Iterator[Decoded]:
        if isinstance(self._address, str):
            return self._open(self._address)
        with self._address.open("rb") as file:
            return self._follow(self._parse(Source(file), ""), "")

    def _open(self, url: str) -> Iterator[Decoded]:
        with contextlib.closing(Download(self._client, url)) as download:
            source = Source(ChunkReader(self._received(download)))
            head = source.peek(_OPENING_BYTES)
            is_audio = is_container(head[:HEAD_BYTES]) or skip_to_bare_frames(source)
            if is_audio or not playlists.is_playlist(
                head, url=download.url, media_type=download.media_type
            ):
                yield from self._decode_download(download, source, head)
                return
            playlist = self._parse(source, download.url)
        yield from self._follow(playlist, url)

    def _decode_download(
        self, download: Download, source: Source, head: bytes
    ) -> Iterator[Decoded]:
        if not (download.is_live or self._playlists):
            download.is_live = self._has_moved_on(download, source)
        self.kind = "stream" if download.is_live else "file"
        if download.size and (download.has_ranges or is_mp4(head)):  # its index may come last
            yield from decode_file(download, in_child)
        elif not download.is_live:
            yield from decode_pipe(source, in_child)
        else:
            try:
                yield from decode_pipe(source, in_child)
            except (OutageError, NotAudioError):
                raise
            except EarmarkError as error:  # it ended before, or within, what could be decoded
                raise OutageError(f"it broke off ({error}).") from error
            raise OutageError("the server closed the connection.")

    def _has_moved_on(self, download: Download, source: Source) -> bool:
        """Whether what came in chunks, and broke off, was live. A file begins as it did before."""
        if self._was_live:
            return download.size is None
        before = self._opening
        self._opening = source.peek(_TELLING_BYTES) if download.size is None else None
        was_in_doubt, self._is_in_doubt = self._is_in_doubt, False
        if was_in_doubt and self._opening in (before, None):
            raise EarmarkError("the file broke off, and its server cannot go on from there.")
        self._was_live = was_in_doubt
        return was_in_doubt

    def _received(self, download: Download) -> Iterator[bytes]:
        self._decoded_at = time.monotonic()
        while data := download.read(READ_BYTES):
            if download.is_live and time.monotonic() - self._decoded_at > _LONGEST_JUNK_S:
                raise StallError(f"no audio came for {_LONGEST_JUNK_S:.0f} s.")
            yield data

    def _parse(self, source: Source, url: str) -> list[str] | MediaPlaylist:
        if len(data := source.peek(playlists.LARGEST_BYTES + 1)) > playlists.LARGEST_BYTES:
            raise EarmarkError(f"the playlist is over {playlists.LARGEST_BYTES >> 20} MiB.")
        return playlists.parse(bytes_to_text(data), url=url)

    def _follow(self, playlist: list[str] | MediaPlaylist, url: str) -> Iterator[Decoded]:
        """A playlist's entries may be one stream's mirrors, or files to be heard in a row."""
        self._playlists += 1
        if self._playlists > _MOST_PLAYLISTS:
            raise EarmarkError(f"it leads through more than {_MOST_PLAYLISTS} playlists.")
        if isinstance(playlist, MediaPlaylist):
            yield from self._decode_segments(playlist, url)
            return
        fault = None
        for entry in playlist:
            try:
                yield from self._open(entry)
            except EarmarkError as error:
                if self._shut.is_set() or self._playlists > _MOST_PLAYLISTS:
                    raise
                _name_in(error, "entry", entry)
                if self._was_live:
                    self._note_outage(error)
                fault = fault if isinstance(fault, OutageError) else error
        if fault:
            raise fault

    def _decode_segments(self, playlist: MediaPlaylist, url: str) -> Iterator[Decoded]:
        """One decoder takes segment after segment, since a frame may lean on the one before."""
        is_file = playlist.has_ended and not self._was_live  # or it ended during an outage
        self.kind = "file" if is_file else "stream"
        segments = playlist.segments if is_file else self._live_segments(playlist, url)
        if not segments:
            raise EarmarkError("the playlist names no stream.")
        for (header, _), period in itertools.groupby(segments, lambda s: (s.header, s.period)):
            parts = itertools.chain([header] if header else [], (each.part for each in period))
            chunks = itertools.chain.from_iterable(map(self._fetch, parts))
            yield from decode_pipe(Source(ChunkReader(chunks)), in_child)

    def _live_segments(self, playlist: MediaPlaylist, url: str) -> Iterator[Segment]:
        numbers = [each.number for each in playlist.segments[-_SEGMENTS_BEHIND:]] or [0]
        if not numbers[0] <= self._next_segment <= numbers[-1] + 1:  # else go on where we were
            self._next_segment = numbers[0]
        grew_at = loaded_at = time.monotonic()
        while True:
            fresh = [each for each in playlist.segments if each.number >= self._next_segment]
            for segment in fresh:
                self._next_segment = segment.number + 1
                yield segment
                grew_at = time.monotonic()
            if playlist.has_ended:
                return
            if time.monotonic() - grew_at > _STALE_TARGETS * playlist.target_s:
                raise StallError("its playlist has stopped growing.")
            wait_s = playlist.target_s / (1 if fresh else 2)
            self._shut.wait(max(0, loaded_at + wait_s - time.monotonic()))
            loaded_at = time.monotonic()
            with contextlib.closing(Download(self._client, url)) as download:
                latest = self._parse(Source(ChunkReader(self._received(download))), download.url)
            if not isinstance(latest, MediaPlaylist):
                raise OutageError("its playlist has changed its kind.")
            playlist = latest

    def _fetch(self, part: Part) -> Iterator[bytes]:
        left = sys.maxsize if part.length is None else part.length
        try:
            download = Download(self._client, part.url, start=part.start)
        except EarmarkError as error:
            _name_in(error, "segment", part.url)
            raise
        with contextlib.closing(download):
            for data in self._received(download):
                yield data[:left]
                if (left := left - len(data)) <= 0:
                    return


def _name_in(error: EarmarkError, role: str, url: str) -> None:
    """Or the playlist would get the blame. The error keeps its class, which decides on a retry."""
    error.args = (f"its {role} {redacted(url)}: {error}",)
