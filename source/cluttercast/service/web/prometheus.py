"""The server's status and tally in Prometheus's text format."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from cluttercast.service.server import Server
from cluttercast.service.tally import COUNTERS, INPUT_COUNTERS, LATENESS_EDGES_S, PACKET_COUNTERS

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


class _Figures(Collector):
    def __init__(self, server: Server) -> None:
        self._server = server

    def collect(self) -> Iterator[Metric]:
        status, tally = self._server.status(), self._server.tally
        for name, meaning in COUNTERS.items():
            yield CounterMetricFamily(f"cluttercast_{name}", meaning, status[name])
        gauges = {
            "headroom": ("How many times as fast as real time the generator runs", status["headroom"] or 0),
            "stalled": ("1 while block holds the source up", status["state"] == "stalled"),
        }
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(f"cluttercast_{name}", meaning, float(value))
        for kind, name, key, meaning in (
            (CounterMetricFamily, "dropped_frames", "dropped_frames", "Frames known not to be delivered"),
            (GaugeMetricFamily, "subscribers", "subscribers", "Subscribers that the source can see"),
            (GaugeMetricFamily, "output_up", "up", "1 while the output can carry frames"),
            *((CounterMetricFamily, name, name, meaning) for name, meaning in PACKET_COUNTERS.items()),
        ):
            family = kind(f"cluttercast_{name}", meaning, labels=["output"])
            for output in status["outputs"]:
                if key in output:
                    family.add_metric([output["url"]], float(output[key]))
            yield family
        for name, count in status.get("input", {}).items():
            yield CounterMetricFamily(f"cluttercast_input_{name}", INPUT_COUNTERS[name], count)
        buckets = zip([*map(str, LATENESS_EDGES_S), "+Inf"], accumulate(tally.lateness_counts), strict=True)
        yield HistogramMetricFamily(
            "cluttercast_lateness_seconds",
            "Delay of frames past their time",
            list(buckets),
            tally.lateness_sum_s,
        )


def prometheus_text(server: Server) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Figures(server))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
