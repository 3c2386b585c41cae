# Build from the repository's root:  docker build -f containers/Dockerfile -t neurograph-frames .
# BASE_IMAGE can be any image with Python 3.11 and venv.
ARG BASE_IMAGE=python:3.11.9-slim-bookworm

FROM ${BASE_IMAGE} AS build
ARG FETCH_TEMPLATES=true
COPY constraints.txt pyproject.toml README.md LICENSE /src/
COPY neurograph_frames /src/neurograph_frames
RUN python3 -m venv /opt/ngf/venv \
    && /opt/ngf/venv/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && mkdir /opt/ngf/templateflow \
    && if [ "${FETCH_TEMPLATES}" = true ]; then \
        TEMPLATEFLOW_HOME=/opt/ngf/templateflow /opt/ngf/venv/bin/ngf fetch; \
    fi \
    && chmod -R a+rX /opt/ngf

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="neurograph-frames" \
      org.opencontainers.image.licenses="BSD-3-Clause"
COPY --from=build /opt/ngf /opt/ngf
# Numba caches in HOME, and the image's user may have none. Apptainer keeps the user's real one.
ENV PATH=/opt/ngf/venv/bin:/usr/local/bin:/usr/bin:/bin \
    TEMPLATEFLOW_HOME=/opt/ngf/templateflow \
    HOME=/tmp \
    PYTHONNOUSERSITE=1 \
    LANG=C.UTF-8
USER 1000:1000
WORKDIR /tmp
ENTRYPOINT ["neurograph-frames"]
