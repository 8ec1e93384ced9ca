# Any image with Python 3.11 or newer and its venv module will do.
ARG BASE=python:3.12-slim
FROM ${BASE}

ENV PATH=/opt/gossipopt/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1
WORKDIR /source

# The dependencies get a layer of their own, so that a change of code builds in seconds.
COPY pyproject.toml constraints.txt ./
RUN python3 -m venv /opt/gossipopt \
 && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > requirements.txt \
 && pip install --quiet --constraint constraints.txt --requirement requirements.txt

COPY . .
# Under TLS a container runs as the owner of its key, so any user may write /state.
RUN pip install --quiet --no-deps . \
 && useradd --uid 10001 --no-create-home gossipopt \
 && install -d -m 1777 /state

USER 10001
WORKDIR /state
EXPOSE 7000
CMD ["gossipopt-peer", "--help"]
