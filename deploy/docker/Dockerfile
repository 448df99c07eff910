# From the root of the repository: docker build -f deploy/docker/Dockerfile -t countstream:1.2.0 .

FROM python:3.12-slim AS install
COPY pyproject.toml README.md LICENSE /source/
COPY src /source/src
# Polars' usual runtime needs AVX2. It prefers the one of older-cpus, which does not, when both are there.
RUN python -m venv /opt/countstream && /opt/countstream/bin/pip install --no-cache-dir "/source[notify,older-cpus]"

FROM python:3.12-slim
# Kernels for "generic" need no newer instructions, and give the same digits everywhere. x86-64-v3 is faster.
ARG CPU=generic
ENV PATH=/opt/countstream/bin:$PATH NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
COPY --from=install /opt/countstream /opt/countstream
COPY deploy/docker/entrypoint.sh /opt/countstream/entrypoint.sh
RUN NUMBA_CACHE_DIR=/opt/countstream/kernels countstream demo --once \
    && chmod -R a+rX /opt/countstream/kernels \
    && useradd --uid 10001 --user-group --no-log-init --no-create-home countstream \
    && install -d -o countstream -g countstream /var/lib/countstream

ENV COUNTSTREAM_STATE=/var/lib/countstream COUNTSTREAM_LISTEN=0.0.0.0:8080 NUMBA_CACHE_DIR=/tmp/kernels
USER 10001:10001
WORKDIR /var/lib/countstream
VOLUME /var/lib/countstream
EXPOSE 8080
HEALTHCHECK --start-period=2m CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/healthz')"]
ENTRYPOINT ["sh", "/opt/countstream/entrypoint.sh"]
CMD ["serve"]
