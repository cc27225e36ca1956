"""`serve --asterix`: log-detected video, one radial for each pulse."""

import logging
import math
import re
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cluttercast._version import __version__
from cluttercast.errors import InputError
from cluttercast.measure.compression import Compressor
from cluttercast.model.geometry import Geometry
from cluttercast.scenario.fields import LIGHT_M_S, MAX_CELL_POWER_DB
from cluttercast.service.outputs.paced_udp import PacedUdp, Volley
from cluttercast.service.outputs.protocol import Packet
from cluttercast.service.served_stream import ServedStream
from cluttercast.service.settings import ServeSettings
from cluttercast.wire.asterix import LAST_CELL, LONGEST_CELL_S, RadialLayout, summary_record
from cluttercast.wire.notices import Notices

log = logging.getLogger(__name__)

_WHITE = 255
#: By default the scale runs from this far below the weakest mean power to this far above the strongest.
_BELOW_DB, _ABOVE_DB = 20, 25
#: A summary goes out at every turn, and at least this often.
_SUMMARY_S = 5.0
#: A long frame is cut a piece at a time, so that it starts to leave soon.
_PIECE_SAMPLES = 1 << 18


class VideoOptions(NamedTuple):
    source: tuple[int, int]
    channel: int
    #: The powers that 0 and 255 stand for, if the user chose them.
    span_db: tuple[float, float] | None


def open_asterix(
    url: str,
    stream: ServedStream,
    settings: ServeSettings,
    *,
    asterix_source: str,
    asterix_channel: int,
    asterix_db: str | None,
) -> PacedUdp:
    scenario = stream.scenario
    if scenario.antenna is None:
        raise InputError("--asterix needs bearings; give the scenario an [antenna], with rpm = 0 to stare")
    if not 0 <= asterix_channel < scenario.channels:
        raise InputError(f"--asterix-channel must be from 0 to {scenario.channels - 1}")
    span_db = None if asterix_db is None else _span_db(asterix_db)
    options = VideoOptions(_source(asterix_source), asterix_channel, span_db)
    return PacedUdp(url, settings, flag="--asterix", cutter=partial(VideoCutter, stream, settings, options))


def _source(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*([0-9]{1,3})[:/]([0-9]{1,3})\s*", text)
    if not found or max(codes := (int(found[1]), int(found[2]))) > 255:
        raise InputError(f"--asterix-source must be SAC:SIC, each from 0 to 255, not {text[:40]!r}")
    return codes


def _span_db(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
        if -MAX_CELL_POWER_DB <= low <= high - 1 <= MAX_CELL_POWER_DB - 1:
            return low, high
    except ValueError:
        pass
    limits = f"within ±{MAX_CELL_POWER_DB:g} dB and at least 1 dB apart, such as --asterix-db=-40:20"
    raise InputError(f"--asterix-db must be LOW:HIGH, {limits}, not {text[:40]!r}")


class _Pulses(NamedTuple):
    """One channel's rows, and the number and the time of the first."""

    rows: NDArray[np.complex64]
    first: int
    t0_ns: int


class VideoCutter:
    def __init__(
        self, stream: ServedStream, settings: ServeSettings, options: VideoOptions, overhead: int
    ) -> None:
        self._stream, self._options, self._geometry = stream, options, Geometry.of(stream.scenario)
        self._layout = RadialLayout(
            source=options.source,
            first_cell=_first_cell(self._geometry, stream.cells),
            cell_s=2 * self._geometry.cell_m / LIGHT_M_S,
            cells=len(stream.cells),
            most_bytes=settings.mtu - overhead,
        )
        if self._layout.cell_s > LONGEST_CELL_S:
            raise InputError("--asterix: radar.cell_m is longer than CAT-240 can state")
        self._compress = Compressor(stream.scenario, len(stream.cells))
        #: The latest pulses, whose echoes run on into the next frame.
        self._held: _Pulses | None = None
        self._summarised = -math.inf
        self.clipped_samples = 0
        self._notices = Notices(log, interval_s=10)

    def wants(self, packet: Packet) -> bool:
        return True

    def note_loss(self) -> None:
        """The records' numbers show it."""

    def cut(self, packet: Packet) -> Iterator[Volley]:
        header, held = packet.header, self._held
        iq = np.frombuffer(packet.bare, "<c8").reshape(header["pulses"], header["channels"], -1)
        new = _Pulses(iq[:, self._options.channel], header["first_pulse"], header["t0_ns"])
        if held and held.first + len(held.rows) == new.first:
            new = self._from(new, -len(held.rows))._replace(rows=np.concatenate([held.rows, new.rows]))
        else:
            yield from self.rest()
        self._held = (
            self._from(new, max(len(new.rows) - self._compress.lag, 0)) if self._compress.lag else None
        )
        yield from self._video(new)

    def rest(self) -> Iterator[Volley]:
        """Silence stands in for the pulses that never came."""
        held, self._held = self._held, None
        if held:
            yield from self._video(held._replace(rows=np.pad(held.rows, [(0, self._compress.lag), (0, 0)])))

    @cached_property
    def _span_db(self) -> tuple[float, float]:
        """Over the whole scene and before any live change, so that shards and resumed runs agree."""
        if self._options.span_db:
            return self._options.span_db
        model = self._stream.source.model
        clutter, targets = model.strongest(self._options.channel)
        weakest = clutter.min() / 10 ** (model.beam.swing_db / 5) + model.noise_power
        strongest = (clutter + targets).max() + model.noise_power
        return math.floor(10 * math.log10(weakest)) - _BELOW_DB, math.ceil(
            10 * math.log10(strongest)
        ) + _ABOVE_DB

    def _from(self, pulses: _Pulses, count: int) -> _Pulses:
        later_ns = round(count * 1e9 / self._geometry.prf_hz)
        return _Pulses(pulses.rows[count:], pulses.first + count, pulses.t0_ns + later_ns)

    def _video(self, pulses: _Pulses) -> Iterator[Volley]:
        geometry, lag = self._geometry, self._compress.lag
        piece = max(_PIECE_SAMPLES // self._layout.cells, lag, 1)
        for start in range(0, len(pulses.rows) - lag, piece):
            rows, first, t0_ns = self._from(pulses, start)
            video = self._detect(self._compress(rows[: piece + lag]))
            yield from self._summary(first, t0_ns)
            counts = np.arange(len(video) + 1)
            records = self._layout.records(
                video,
                first_radial=first,
                edges_deg=geometry.azimuth_deg(first) + geometry.step_deg * (counts - 0.5),
                unix_ns=t0_ns + (counts[:-1] * (1e9 / geometry.prf_hz)).astype(np.int64),
            )
            yield Volley(records, len(video) / geometry.prf_hz)

    def _detect(self, iq: NDArray[np.complex64]) -> NDArray[Any]:
        low_db, high_db = self._span_db
        with np.errstate(all="ignore"):
            counts = np.log10(np.abs(iq))
        counts -= low_db / 20
        counts *= 20 * _WHITE / (high_db - low_db)
        np.rint(counts, out=counts)
        if clipped := int(np.count_nonzero(counts > _WHITE)):
            self.clipped_samples += clipped
            self._notices.warn("%d cells of video clipped so far; raise --asterix-db", self.clipped_samples)
        # Unlike clip, fmax takes the NaN of an injected sample to 0.
        return np.minimum(np.fmax(counts, 0, out=counts), _WHITE, out=counts).astype(np.uint8)

    def _summary(self, pulse: int, t0_ns: int) -> Iterator[Volley]:
        geometry, since = self._geometry, pulse - self._summarised
        if since > _SUMMARY_S * geometry.prf_hz or geometry.azimuth_deg(pulse) < since * geometry.step_deg:
            low_db, high_db = self._span_db
            text = f"Cluttercast {__version__} log video: 0 is {low_db:g} dB, {_WHITE} is {high_db:g} dB"
            if math.isinf(since):
                log.info("ASTERIX: %s", text)
            self._summarised = pulse
            yield Volley(summary_record(self._options.source, text, t0_ns))


def _first_cell(geometry: Geometry, cells: range) -> int:
    nearest = round(geometry.first_range_m / geometry.cell_m)
    if nearest + cells.stop > LAST_CELL:
        raise InputError("--asterix: radar.first_range_m is more cells away than CAT-240 can state")
    if abs(error_m := nearest * geometry.cell_m - geometry.first_range_m) > geometry.cell_m / 100:
        log.warning(
            "CAT-240 counts range in whole cells, so its ranges are off by %+.3g m; "
            "make radar.first_range_m a multiple of radar.cell_m, such as %.9g",
            error_m,
            nearest * geometry.cell_m,
        )
    return nearest + cells.start
