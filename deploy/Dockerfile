# Build from the repository's root:  docker build -f deploy/Dockerfile -t dgdnet .
# Any base will do that has python3 (3.11 or later) with venv, and useradd.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
# More packages to install, such as pyarrow for Parquet, or what your own objective imports.
ARG PACKAGES=""
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
# The dependencies come first, so that a change of code does not fetch them again.
COPY pyproject.toml .
RUN python3 -m venv /opt/dgdnet \
 && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > /tmp/needs \
 && /opt/dgdnet/bin/pip install --no-compile -r /tmp/needs ${PACKAGES} \
 && find /opt/dgdnet -type d -name tests -prune -exec rm -r {} +
COPY . .
# Importing what agents and coordinators use compiles just that, so they start quickly from a small image.
RUN /opt/dgdnet/bin/pip install --no-deps . \
 && /opt/dgdnet/bin/pip uninstall --yes pip setuptools \
 && /opt/dgdnet/bin/python -P -c "import dgdnet.cli.agent, dgdnet.cli.coordinator, dgdnet_coordinator.output.http, scipy.sparse.linalg"

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --user-group --home-dir /tmp --no-create-home dgdnet \
 && install -d -o dgdnet -g dgdnet /state /out
COPY --from=build /opt/dgdnet /opt/dgdnet
ENV PATH=/opt/dgdnet/bin:$PATH DGDNET_HEALTH_FILE=/tmp/alive
USER 10001:10001
WORKDIR /tmp
# Agents and coordinators touch this file every second, so the check needs no Python.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD find "$DGDNET_HEALTH_FILE" -mmin -1 | grep -q .
ENTRYPOINT ["dgdnet"]
CMD ["--help"]
