"""Telling a data file's format from its content."""

import re
from pathlib import Path

from alphabeta.data.formats import npy
from alphabeta.data.formats import npz as arrays
from alphabeta.data.formats.text import head_lines
from alphabeta.data.labels import NUMBER
from alphabeta.data.source import Source
from alphabeta.errors import require

_FOREIGN = {
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"MATLAB": "a MATLAB file",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_PAIRS = re.compile(r"\s*(\S+\s+)?(qid:\S*\s+)?[0-9]+:[^\s:;|]*(\s|$)")
_MARKET_SIGNS = re.compile(r"^\s*%%|matrixmarket|matrix\s+(coordinate|array)\s", re.I)
_PART_OF_BANNER = re.compile(
    r"^\W*%matrixmarket|\s(real|double|integer|pattern)\s+(general|(skew-)?symmetric)\s*$", re.I
)
_FORMATS = "LIBSVM text, CSV, Matrix Market, .npy or .npz"


def recognise(source: Source) -> tuple[str, list[str]]:
    """The format, and the first lines of a text."""
    with source.content() as stream:
        start = stream.read(512)
    foreign = next((kind for magic, kind in _FOREIGN.items() if start.startswith(magic)), None)
    foreign = "a tar archive" if start[257:262] == b"ustar" else foreign
    require(not foreign, f"{source.name} is {foreign}. Unpack it, or save it as {_FORMATS}.")
    if start.startswith((npy.MAGIC, *arrays.ZIP_MAGIC)):
        return "npy" if start.startswith(npy.MAGIC) else "npz", []
    head = head_lines(source)
    lines = [line for line in head if line.partition("#")[0].strip()]
    suffixes = {suffix.lower() for suffix in Path(source.name).suffixes}
    opening = next((line for line in head if line.strip()), "")
    # With a damaged banner it would pass for a table.
    if lines and (".mtx" in suffixes or any(map(_MARKET_SIGNS.search, lines[:3])) or _PART_OF_BANNER.search(opening)):
        return "market", head
    paired = sum(bool(_PAIRS.match(line.partition("#")[0])) for line in lines)
    bare = sum(bool(re.fullmatch(rf"\s*{NUMBER}\s*(qid:\S*\s*)?", line.partition("#")[0])) for line in lines)
    named_table = {".csv", ".tsv"} & suffixes
    is_libsvm = 2 * (paired + bare) >= len(lines) and (paired or not named_table)
    return "LIBSVM" if is_libsvm else "table", head
