# Any Debian or Ubuntu image with Python 3.11 or newer and its venv module will do. `--target peer` builds a small one.
ARG BASE=python:3.12-slim

# The compiler stays in this stage.
FROM ${BASE} AS wheel
RUN apt-get update -qq \
 && headers=$(python3 -c "import os, sysconfig; os.path.exists(sysconfig.get_path('include') + '/Python.h') or print('python3-dev')") \
 && DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends gcc libc6-dev $headers >/dev/null \
 && python3 -m venv /opt/build
COPY . /source
# A wheel for any platform would be an uncompiled one.
RUN /opt/build/bin/pip wheel --quiet --no-deps --wheel-dir /wheel /source && ! ls /wheel/*-any.whl 2>/dev/null

FROM ${BASE} AS core

ENV PATH=/opt/gossipopt/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1
WORKDIR /source

# The dependencies get layers of their own, which a change of code leaves alone.
COPY pyproject.toml constraints.txt ./
# Under TLS a container runs as the owner of its key, so any user may write /state.
RUN python3 -m venv /opt/gossipopt \
 && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['dependency-groups']['peer'], sep='\n')" > peer.txt \
 && pip install --quiet --constraint constraints.txt --requirement peer.txt \
 && find /opt/gossipopt/lib/*/site-packages/numpy /opt/gossipopt/lib/*/site-packages/scipy -name tests -prune -exec rm -r {} + \
 && useradd --uid 10001 --no-create-home gossipopt \
 && install -d -m 1777 /state
EXPOSE 7000
CMD ["gossipopt-peer", "--help"]

FROM core AS peer
COPY --from=wheel /wheel .
RUN pip install --quiet --no-deps ./*.whl && rm /opt/gossipopt/bin/gossipopt
USER 10001
WORKDIR /state

FROM core AS full
RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > all.txt \
 && pip install --quiet --constraint constraints.txt --requirement all.txt
COPY --from=wheel /wheel .
RUN pip install --quiet --no-deps ./*.whl
USER 10001
WORKDIR /state
