# From the repository's root:
#   docker build -f deploy/Dockerfile -t bidlift .
#   docker build -f deploy/Dockerfile --target train -t bidlift-train .

FROM python:3.11-slim-bookworm AS base
# LightGBM needs OpenMP. Debian removes superseded versions, so a pin would soon fail.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /tmp --no-create-home bidlift \
    && install --directory --owner bidlift --group bidlift /var/lib/bidlift
# numba keys its cache by processor, and the machine that builds is seldom of the kind that serves.
ENV PATH=/opt/bidlift/bin:$PATH \
    HOME=/tmp \
    NUMBA_CPU_NAME=generic \
    ORT_DISABLE_TELEMETRY=1 \
    PYTHONUNBUFFERED=1
WORKDIR /var/lib/bidlift
ENTRYPOINT ["/opt/bidlift/bin/entrypoint"]

FROM base AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/bidlift \
    && /opt/bidlift/bin/pip install --no-cache-dir --disable-pip-version-check -c constraints.txt . \
    && install deploy/image/entrypoint /opt/bidlift/bin/ \
    && /opt/bidlift/bin/python deploy/image/compile_kernels.py tests/fixtures/model-v1-grid /opt/bidlift/kernels

FROM build AS build-train
# An index with PyTorch's CPU build saves gigabytes.
ARG PIP_EXTRA_INDEX_URL
RUN /opt/bidlift/bin/pip install --no-cache-dir --disable-pip-version-check -c constraints.txt '.[train]'

FROM base AS train
COPY --from=build-train /opt/bidlift /opt/bidlift
USER 10001:10001
CMD ["retrain", "--config", "/etc/bidlift/bidder.toml", "--json"]

FROM base AS serve
COPY --from=build /opt/bidlift /opt/bidlift
USER 10001:10001
EXPOSE 8080 50051
CMD ["serve", "--config", "/etc/bidlift/bidder.toml", "--http", "0.0.0.0:8080", "--grpc", "0.0.0.0:50051"]
