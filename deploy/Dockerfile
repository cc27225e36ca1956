# From the top of the checkout: docker build -f deploy/Dockerfile -t cluttercast:local .

FROM python:3.11-slim AS build
COPY pyproject.toml README.md /checkout/
COPY source /checkout/source
RUN python -m venv /opt/cluttercast && /opt/cluttercast/bin/pip install --no-cache-dir /checkout

FROM python:3.11-slim
COPY --from=build /opt/cluttercast /opt/cluttercast
RUN useradd --uid 10001 --user-group --home-dir /var/lib/cluttercast --shell /usr/sbin/nologin cluttercast \
    && install -d -o cluttercast -g cluttercast /var/lib/cluttercast /var/cache/cluttercast
ENV PATH=/opt/cluttercast/bin:$PATH NUMBA_CACHE_DIR=/var/cache/cluttercast
USER 10001:10001
WORKDIR /var/lib/cluttercast
# Compile the kernels now. On another type of processor they are compiled again at the first start.
RUN cluttercast render default --pulses 64 -o /tmp/default.npy \
    && cluttercast render scene --pulses 64 -o /tmp/scene.npy \
    && cluttercast serve receiver --frames 1 \
    && cluttercast serve marine --frames 1 \
    && cluttercast serve spiky-sea --frames 1 --http 127.0.0.1:0 \
    && rm /tmp/default.npy /tmp/scene.npy

EXPOSE 5555 8080
HEALTHCHECK --interval=10s --start-period=60s \
    CMD ["python", "-c", "from urllib.request import *; build_opener(ProxyHandler({})).open('http://127.0.0.1:8080/healthz', timeout=5)"]
ENTRYPOINT ["cluttercast"]
CMD ["serve", "--zmq", "tcp://0.0.0.0:5555", "--http", "0.0.0.0:8080"]
