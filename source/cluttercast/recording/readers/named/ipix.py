"""The files of McMaster University's IPIX radar.

`adc_data` is (sweep, transmit polarisation, range, converter), without the second axis if only one
polarisation was sent. Four numbers say which converters hold I and Q of the like and the cross receiver.
"""

import logging
from typing import NamedTuple

import numpy as np

from cluttercast.errors import InputError
from cluttercast.recording.arrays import Array, arranged, changed, joined, picked, scaled
from cluttercast.recording.description import Description
from cluttercast.recording.readers.named.contents import Contents, Variable
from cluttercast.recording.readers.opening import Opening
from cluttercast.recording.readers.plausibility import wraps_round

_CONVERTERS = ("adc_like_I", "adc_like_Q", "adc_cross_I", "adc_cross_Q")

log = logging.getLogger(__name__)


class _Polarisation(NamedTuple):
    """Places in `adc_data`."""

    transmit: int
    i: int
    q: int


def _samples(contents: Contents) -> Variable | None:
    return next((variable for variable in contents.variables if variable.name == "adc_data"), None)


def recognises(contents: Contents) -> bool:
    data = _samples(contents)
    if data is None or data.is_complex or len(data.shape) not in (3, 4) or data.shape[-1] > 8:
        return False
    return "nadc" in data.axes or contents.number(_CONVERTERS[0]) is not None


def _centred(iq: Array) -> Array:
    """Bytes are unsigned, with zero at 128, though classic NetCDF can only call them signed."""
    unsigned = changed(iq, lambda parts: np.mod(parts, 256, out=parts))
    return iq if wraps_round(unsigned) else scaled(unsigned, zero=128)


def _polarisations(adc: Array, contents: Contents) -> dict[str, _Polarisation]:
    """Those that the file holds, by names such as hv: transmit, then receive."""
    sent = "v" if contents.text("TX_polarization").startswith("v") else "h"
    stated = [contents.number(name) for name in _CONVERTERS]
    converters = [default if index is None else index for default, index in enumerate(stated)]
    found = {}
    for index, like in enumerate("hv" if adc.shape[1] > 1 else sent):
        cross = "v" if like == "h" else "h"
        for receive, (i, q) in {like: converters[:2], cross: converters[2:]}.items():
            if i in range(adc.shape[3]) and q in range(adc.shape[3]):
                found[like + receive] = _Polarisation(transmit=index, i=int(i), q=int(q))
    return found


def read(opening: Opening, contents: Contents) -> tuple[Array, Description]:
    """`opening.variable` is the polarisation."""
    data = _samples(contents)
    assert data is not None
    if 0 in data.shape:
        raise InputError("it holds no samples")
    adc = data.load() if len(data.shape) == 4 else arranged(data.load(), [0, None, 1, 2])
    choices = _polarisations(adc, contents)
    if not choices:
        raise InputError(f"{', '.join(_CONVERTERS)} do not name converters of its adc_data")
    wanted = (opening.variable or "adc_data").strip().lower()
    if wanted == "adc_data":
        wanted = next(iter(choices))
        template = "%s: reading the IPIX polarisation %s; --variable picks one of %s"
        log.warning(template, opening.path, wanted, ", ".join(choices))
    if wanted not in choices:
        raise InputError(f"it is an IPIX file, so --variable must be one of {', '.join(choices)}")
    opening.check_cells(adc.shape[2])
    chosen = choices[wanted]
    adc = picked(adc, 1, chosen.transmit)
    iq = arranged(joined(picked(adc, 3, chosen.i), picked(adc, 3, chosen.q)), [0, 1, 2])
    if data.dtype and data.dtype.itemsize == 1:
        iq = _centred(iq)
    return iq, Description(prf_hz=contents.prf_hz())  # the file's PRF is that of each polarisation
