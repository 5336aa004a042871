# From the project's root: docker build -f deploy/Dockerfile --target server (or edge) .
FROM python:3.12-bookworm AS source
COPY . /source
RUN python -m venv /opt/onsetwatch \
    && grep -E '^[a-z]' /source/requirements.lock | sed 's/ *\\$//' > /constraints.txt

FROM source AS build-edge
RUN /opt/onsetwatch/bin/pip install --no-cache-dir --constraint /constraints.txt '/source[serial,gpio,lsl,brainflow]'

FROM source AS build-server
RUN /opt/onsetwatch/bin/pip install --no-cache-dir --constraint /constraints.txt '/source[server,postgres,dask]'

FROM python:3.12-slim-bookworm AS base
RUN useradd --system --uid 10001 --create-home onsetwatch && install -d -o onsetwatch -m 700 /data
ENV PATH=/opt/onsetwatch/bin:$PATH ONSETWATCH_DATA=/data PYTHONUNBUFFERED=1

FROM base AS edge
COPY --from=build-edge /opt/onsetwatch /opt/onsetwatch
USER onsetwatch
WORKDIR /data
CMD ["onsetwatch", "edge", "--config", "/data/device.toml"]

FROM base AS server
# pg_dump, for backups. It cannot dump a later PostgreSQL than its own, which is 15.
RUN apt-get update && apt-get install --yes --no-install-recommends postgresql-client \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build-server /opt/onsetwatch /opt/onsetwatch
USER onsetwatch
# For what a command writes, such as a backup or a device's file.
WORKDIR /home/onsetwatch
CMD ["onsetwatch", "up"]
