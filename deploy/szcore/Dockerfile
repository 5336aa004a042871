# The container that SzCORE's benchmark runs. From the project's root:
#   docker build -f deploy/szcore/Dockerfile -t onsetwatch-szcore .
FROM python:3.12-bookworm AS build
COPY . /source
RUN python -m venv /opt/onsetwatch \
    && grep -E '^[a-z]' /source/requirements.lock | sed 's/ *\\$//' > /constraints.txt \
    && /opt/onsetwatch/bin/pip install --no-cache-dir --constraint /constraints.txt /source \
    && /opt/onsetwatch/bin/python -I -c "from onsetwatch import kernels; assert kernels.NATIVE"

FROM python:3.12-slim-bookworm
COPY --from=build /opt/onsetwatch /opt/onsetwatch
ENV PATH=/opt/onsetwatch/bin:$PATH INPUT="" OUTPUT=""
USER 10001
VOLUME ["/data", "/output"]
CMD ["sh", "-c", "exec onsetwatch detect \"/data/$INPUT\" --out \"/output/$OUTPUT\""]
