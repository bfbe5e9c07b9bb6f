# From the top of the checkout:
#   docker build -f deploy/docker/Dockerfile --target collector -t cacheprint .
#   docker build -f deploy/docker/Dockerfile --target agent -t cacheprint-agent .
FROM debian:12-slim AS build
WORKDIR /src
COPY scripts/packages.sh scripts/
RUN scripts/packages.sh build package
COPY . .
RUN make packages

FROM debian:12-slim AS agent
RUN --mount=from=build,source=/src/build-packages/packages,target=/packages \
    apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates /packages/cacheprint-agent_*.deb \
    && rm -rf /var/lib/apt/lists/*
USER cacheprint-agent
VOLUME /var/lib/cacheprint-agent
EXPOSE 9381
ENTRYPOINT ["cacheprint-agent", "--state-dir=/var/lib/cacheprint-agent"]

FROM debian:12-slim AS collector
RUN --mount=from=build,source=/src/build-packages/packages,target=/packages \
    apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates /packages/cacheprint_*.deb \
    && rm -rf /var/lib/apt/lists/*
USER cacheprint
VOLUME /var/lib/cacheprint
EXPOSE 9380
ENTRYPOINT ["cacheprint"]
# It listens beyond loopback, so it starts only with CACHEPRINT_LISTEN_TOKEN in the environment.
CMD ["collect", "--data-dir=/var/lib/cacheprint", "--listen=0.0.0.0:9380"]
