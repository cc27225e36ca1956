"""NumPy's .npz: a zip archive of .npy files. Nothing in it is unpickled."""

import math
import re
import struct
import zipfile
import zlib
from functools import partial
from typing import IO

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, holds_complex
from cluttercast.recording.description import Description
from cluttercast.recording.readers.formats.npy import read_header
from cluttercast.recording.readers.named import read_named
from cluttercast.recording.readers.named.contents import MAX_VARIABLES, TOO_MANY_VARIABLES, Contents, Variable
from cluttercast.recording.readers.opening import Opening, damage_reported

_FAILURES = (zipfile.BadZipFile, zlib.error, struct.error, EOFError, RuntimeError, ValueError)
_damage_reported = partial(damage_reported, "a damaged, incomplete or locked zip archive", _FAILURES)


def recognises(head: bytes) -> bool:
    """Any zip archive: the mark, a version, and a method of compression."""
    return bool(
        re.match(rb"PK\x03\x04[\x0a-\x3f][\0\x03]..[\0\x08\x09\x0c\x0e\x5d\x5f\x63]\0", head, re.DOTALL)
    )


def _load(opening: Opening, file: IO[bytes], archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with _damage_reported(), archive.open(member) as packed:
        header = read_header(packed)
        size = math.prod(header.shape) * header.dtype.itemsize
        if packed.tell() + size > member.file_size:
            raise InputError(f"{member.filename} ends before its last sample")
        if member.compress_type != zipfile.ZIP_STORED:
            return header.array(opening.unpacked(iter(partial(packed.read, 4 << 20), b""), size), 0)
        # A member that is not compressed is read in place. It follows a header of 30 bytes and two texts.
        file.seek(member.header_offset + 26)
        name_bytes, extra_bytes = struct.unpack("<HH", file.read(4))
        return header.array(file, member.header_offset + 30 + name_bytes + extra_bytes + packed.tell())


def read(opening: Opening) -> tuple[Array, Description]:
    file, variables = opening.open(opening.path), []
    with _damage_reported():
        archive = opening.resources.enter_context(zipfile.ZipFile(file))
        members = [m for m in archive.infolist() if re.search(r"(^|/)(?!\._)[^/]*\.npy$", m.filename)]
        if not members:
            raise InputError("it is a zip archive but no .npz; unpack it, or save a spreadsheet as .csv")
        if len(members) > MAX_VARIABLES:
            raise InputError(TOO_MANY_VARIABLES)
        for member in members:
            with archive.open(member) as packed:
                shape, _, dtype = read_header(packed)
            try:
                is_complex = holds_complex(dtype)
            except InputError:
                continue
            if min(shape, default=1) > 0:
                name = member.filename.removesuffix(".npy").replace("/", ".")
                load = partial(_load, opening, file, archive, member)
                variables.append(Variable(name, shape or (1,), is_complex, load))
    return read_named(opening, Contents(variables, {}))
