"""The answer to Prometheus."""

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.registry import Collector
from starlette.responses import Response

MEDIA_TYPE = "text/plain; version=0.0.4"


def scrape(collector: Collector) -> Response:
    """Answer with a collector's metrics, and those of this process."""
    registry = CollectorRegistry()
    registry.register(collector)
    ProcessCollector(registry=registry)
    return Response(generate_latest(registry), media_type=MEDIA_TYPE)
