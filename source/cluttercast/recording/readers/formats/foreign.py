"""Containers that we do not read, known by enough of their start that bare samples are not taken for them."""

import re
import zlib

from cluttercast.errors import InputError

_UNPACK = "unpack it first"
_EXPORT = "save its samples as .npy, .mat or SigMF"
_TO_WAV = "convert it to WAV, for example with sox"
_KINDS = (
    (rb"BZh[1-9]1AY&SY", "compressed with bzip2 (bz2)", _UNPACK),
    (rb"\xfd7zXZ\0", "compressed with xz", _UNPACK),
    (rb"\x5d\0\0[\x01-\x80][\0-\x04]\xff{8}", "compressed with lzma", _UNPACK),
    (rb"\x04\x22\x4d\x18[\x40-\x7d][\x40\x50\x60\x70]", "compressed with lz4", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb"# Created by Octave|Octave-1-[LB]", "in Octave's own format", "save it again with save -v7"),
    (rb"CDF\x05\0\0\0", "NetCDF with 64-bit data (CDF-5)", "convert it with nccopy -k nc4"),
    (rb"\xcd[\xf2\xf3][\0\x60][\x01\x02](\0\0\xff\xff|\xcc\xcc\0\x01)", "a NASA CDF file", _EXPORT),
    (rb"\x0e\x03\x13\x01..\0", "an HDF4 file", "convert it with h4toh5"),
    (rb"TDS[mh]....([\x68\x69]\x12\0\0|\0\0\x12[\x68\x69])", "a LabVIEW TDMS file", _EXPORT),
    (rb"BLUE(EEEI|IEEE)", "a MIDAS BLUE file", "convert it with sigmf_convert"),
    (rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1\x02\0\x04\0", "a pcap capture of packets", _EXPORT),
    (rb"\xa1\xb2(\xc3\xd4|\x3c\x4d)\0\x02\0\x04", "a pcap capture of packets", _EXPORT),
    (rb"\n\r\r\n....(\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)", "a pcapng capture of packets", _EXPORT),
    (rb"riff\x2e\x91\xcf\x11", "a Wave64 file", _TO_WAV),
    (rb"fLaC[\0\x80]\0\0\x22", "a FLAC file", _TO_WAV),
    (rb"FORM....AIF[FC]", "an AIFF file", _TO_WAV),
    (rb"\.snd\0\0|caff\0\x01\0\0|OggS\0\x02|ID3[\x02-\x04]\0\0\0", "an audio file but no WAV", _TO_WAV),
    (
        rb"\x80[\x04\x05](\x95....\0{4})?(\x8c.[\w.]{4}|[\]}]\x94[(\x8c])|\x80[\x04\x05]\x95...\0{5}"
        rb"|\x80[\x02\x03](c[\w.]+\n\w+\n|[\]}]q[\0\x01][(XUc]|\x8a\nl\xfc)|c(numpy|copy_reg)[\w.]*\n\w+\n"
        rb"|\([dl]p0\n|[\]}]q\0\(?X.\0\0\0",
        "a Python pickle, which could run code",
        _EXPORT,
    ),
    (rb"PAR1\x15[\0\x04\x06]\x15", "a Parquet file", _EXPORT),
    (rb"ARROW1\0\0", "an Arrow or Feather file", _EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", _EXPORT),
    (rb"RD[AX][23]\n[AX]\n|X\n\0\0\0[\x02\x03]\0", "an R data file", "save its samples with write.csv"),
    (rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an Excel or Office file", "save it as .csv"),
    (rb"SIMPLE  = ", "a FITS file", _EXPORT),
    (rb"NITF0\d\.\d\d|C[PR][HS]D/\d\.", "a NITF, CPHD or CRSD file", _EXPORT),
    (rb"\{TYPE: ?SMU-", "a Rohde & Schwarz waveform", _EXPORT),
    (rb"II\*\0\x08\0\0\0|MM\0\*\0\0\0\x08", "a TIFF image", _EXPORT),
    (
        rb"\x89PNG\r\n\x1a\n|\xff\xd8\xff...(JFIF|Exif)|%PDF-\d",
        "a picture or a PDF",
        "give the samples themselves",
    ),
    (rb"\0\x05\x16\x07\0\x02\0\0", "a side file of macOS", "give the one without ._ before its name"),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the file with git lfs pull"),
    (rb'\s*(\[?\{\s*"[ -~]{1,80}"\s*:\s*[-\d"\[{]|\[\[?[-+\d.eE, \][]{64})', "JSON but no SigMF", _EXPORT),
    (rb"(?i:\s*<(!doctype html|html|\?xml))", "a web page or XML", "give the samples themselves"),
)


def _is_gzip(head: bytes) -> bool:
    try:
        return head.startswith(b"\x1f\x8b\x08") and bool(zlib.decompressobj(31).decompress(head, 1 << 16))
    except zlib.error:
        return False


def _is_zstd(head: bytes) -> bool:
    """The mark, a frame header with its spare bits clear, and a first block of a possible kind and size."""
    if not head.startswith(b"\x28\xb5\x2f\xfd") or len(head) < 9 or head[4] & 0x18:
        return False
    is_single = head[4] >> 5 & 1
    start = 6 - is_single + (0, 1, 2, 4)[head[4] & 3] + (is_single, 2, 4, 8)[head[4] >> 6]
    block = int.from_bytes(head[start : start + 3], "little")
    return block >> 1 & 3 != 3 and 0 < block >> 3 <= 128 << 10


def refuse(head: bytes) -> None:
    """InputError if a file that starts like this is such a container."""
    for name, test in (("gzip", _is_gzip), ("zstd", _is_zstd)):
        if test(head):
            raise InputError(f"it is compressed with {name}; {_UNPACK}")
    for pattern, what, cure in _KINDS:
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"it is {what}; {cure}")
