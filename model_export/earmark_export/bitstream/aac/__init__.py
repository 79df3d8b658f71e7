"""AAC-LC in mono and stereo, after ISO/IEC 14496-3."""

from earmark_export.bitstream.aac.filterbank import Filterbank
from earmark_export.bitstream.aac.parser import parse
from earmark_export.bitstream.aac.tables import LINES

__all__ = ["LINES", "Filterbank", "parse"]
