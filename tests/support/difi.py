"""DIFI as a stranger would write and read it, a packet at a time, and a socket that keeps what it gets."""

import socket
import struct
import threading
from contextlib import suppress
from types import SimpleNamespace

import numpy as np

PS = 10**12
EPOCH_PS = 1_767_268_800 * PS + 250_000_000_123
_HEADER = struct.Struct(">BBHIIHHIQ")


def _packet(first, classes, body, *, time_ps, stream=0, number=0, stamping=0xE0, pad=0):
    words, maker = 7 + len(body) // 4, pad << 27 | 0x6A621E
    return (
        _HEADER.pack(first, stamping | number % 16, words, stream, maker, *classes, *divmod(time_ps, PS))
        + body
    )


def context(
    rate_hz, *, bits=16, level_db=0, carrier_hz=0, time_ps=EPOCH_PS, first=0x49, classes=(0, 1), **keys
):
    body = struct.pack(">II4q", 0xFBB98000, 100, 0, 0, int(carrier_hz) << 20, 0)
    body += struct.pack(">4hqqII", 0, level_db * 128, 0, 0, int(rate_hz) << 20, 0, 0, 0xA0000000)
    body += struct.pack(">II", 0xA0000000 | (bits - 1) << 6 | bits - 1, 0)
    return _packet(first, classes, body, time_ps=time_ps, **keys)


def data(counts, *, bits=16, classes=(0, 0), **keys):
    parts = np.stack([counts.real, counts.imag], 1).astype(int).ravel()
    if bits == 16:
        return _packet(0x18, classes, parts.astype(">i2").tobytes(), **keys)
    text = "".join(f"{part % (1 << bits):0{bits}b}" for part in parts)
    pad = -len(text) % 32
    return _packet(0x18, classes, (int(text, 2) << pad).to_bytes((len(text) + pad) // 8), pad=pad, **keys)


def ramp(samples, first=0):
    """Counts that tell their own place."""
    index = np.arange(first, first + samples)
    return index % 1000 + 1j * (1 + index // 1000)


def stream_of(counts, size, rate_hz, *, epoch_ps=EPOCH_PS, **keys):
    return [
        data(counts[first : first + size], time_ps=epoch_ps + first * PS // rate_hz, number=number, **keys)
        for number, first in enumerate(range(0, len(counts), size))
    ]


def restamped(packet, by_ps):
    seconds, fraction = struct.unpack_from(">IQ", packet, 16)
    return packet[:16] + struct.pack(">IQ", *divmod(seconds * PS + fraction + by_ps, PS)) + packet[28:]


def parse(datagrams):
    """Each packet's fields. Data is read by its stream's latest context, which must have come."""
    packets, contexts = [], {}
    for raw in datagrams:
        first, stamping, words, stream, maker, *classes, seconds, fraction = _HEADER.unpack_from(raw)
        kind = {(0x18, 0, 0): "data", (0x49, 0, 1): "context", (0x59, 1, 4): "version"}[first, *classes]
        assert (4 * words, maker, fraction < PS) == (len(raw), 0x6A621E, True)
        packet = SimpleNamespace(
            kind=kind, stream=stream, number=stamping & 15, time_ps=seconds * PS + fraction, raw=raw
        )
        if kind == "context":
            fields, carrier, level, rate, state, layout = struct.unpack_from(">I20xq10xh4xq12xII", raw, 28)
            packet.changed, packet.bits, packet.level_db = fields >> 31, (layout & 63) + 1, level / 128
            packet.carrier_hz, packet.rate_hz = carrier / 2**20, rate / 2**20
            packet.over_range, packet.loss = state >> 25 & state >> 13 & 1, state >> 24 & state >> 12 & 1
            contexts[stream] = packet
        elif kind == "data":
            told = contexts[stream]
            packet.counts = np.frombuffer(raw, f">i{told.bits // 8}", offset=28).astype(float).view(complex)
            packet.step = 10 ** (told.level_db / 20) / 2 ** (told.bits - 1)
        packets.append(packet)
    return packets


def only(kind, packets, stream=None):
    return [packet for packet in packets if packet.kind == kind and stream in (None, packet.stream)]


def free_udp_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def send_to(port, datagrams):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for datagram in datagrams:
            sender.sendto(datagram, ("127.0.0.1", port))


class Sink:
    """Within a `with` block, `datagrams` gathers all that comes to `url`."""

    def __init__(self, host="127.0.0.1", port=0):
        self.socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self.socket.bind((host, port))
        self.socket.settimeout(0.02)
        self.url = f"udp://{f'[{host}]' if ':' in host else host}:{self.socket.getsockname()[1]}"
        self.datagrams, self._done = [], False
        self._thread = threading.Thread(target=self._run)

    def _run(self):
        was_done = False
        while not was_done:
            was_done = self._done
            with suppress(TimeoutError):
                while True:
                    self.datagrams.append(self.socket.recv(65536))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done = True
        self._thread.join()
        self.socket.close()
