"""MAT-files of level 5 (save -v6 or -v7), which is also what we write."""

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, arranged, paired
from cluttercast.recording.description import Description, Gap, from_fields, parse_object, whole_number
from cluttercast.recording.readers.formats.mat5 import Mat5
from cluttercast.recording.readers.formats.sigmf import companion
from cluttercast.recording.readers.named import read_named
from cluttercast.recording.readers.named.contents import Contents, Variable, choose
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.pulses.axes import as_pulses, as_written


def recognises(head: bytes) -> bool:
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") and head[:6].isascii() and 0 not in head[:4]


def _read_ours(opening: Opening, variables: list[Variable], text: str) -> tuple[Array, Description]:
    fields = parse_object(text, "its variable cluttercast")
    description = from_fields(fields)
    description.first_pulse = whole_number(fields, "first_pulse", 0)
    gaps = fields.get("gaps", [])
    if not isinstance(gaps, list) or not all(isinstance(gap, dict) for gap in gaps):
        raise InputError("its gaps are not a list of objects")
    description.gaps = sorted(Gap(whole_number(gap, "index"), whole_number(gap, "pulses")) for gap in gaps)
    by_name = {variable.name: variable for variable in variables}
    unfinished = by_name.get("unfinished")
    if unfinished and len(unfinished.shape) == 4 and unfinished.shape[0] in (1, 2):
        array = unfinished.load()
        array = arranged(paired(array, 0) if array.shape[0] == 2 else array, [3, 2, 1])
        return array, companion(opening, array.shape) or description
    (samples,) = choose(variables, "texture" if description.component == "texture" else "iq")
    return as_pulses(samples.load(), as_written(opening)), description


def read(opening: Opening) -> tuple[Array, Description]:
    file = opening.open(opening.path)
    head = file.read(128)
    if not recognises(head):
        raise InputError("it is not a MAT-file of version 4 to 7.3; save it again with save -v7")
    found = Mat5(opening, file, "<" if head[126:128] == b"IM" else ">")
    if "cluttercast" in found.texts and opening.variable in (None, "iq", "texture"):
        return _read_ours(opening, found.variables, found.texts["cluttercast"]())
    return read_named(opening, Contents(found.variables, {}))
