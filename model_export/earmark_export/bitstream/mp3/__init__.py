"""MPEG-1, 2 and 2.5 Layer III, after ISO/IEC 11172-3 and 13818-3."""

from earmark_export.bitstream.mp3.filterbank import Filterbank
from earmark_export.bitstream.mp3.parser import parse
from earmark_export.bitstream.mp3.tables import LINES

__all__ = ["LINES", "Filterbank", "parse"]
