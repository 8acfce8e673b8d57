# From the top of the checkout: docker build -f deploy/Dockerfile -t eccstream .
# The base needs python3, 3.11 or later, with its venv module. The kernel is compiled in the first
# stage, which takes what it lacks for that from apt-get.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
WORKDIR /src
ENV PATH=/opt/tools/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
# This optional secret names a Debian mirror, for a base that has none.
RUN --mount=type=secret,id=mirror.list,target=/etc/apt/sources.list.d/mirror.list \
    needed= \
 && { command -v cc || needed='gcc libc6-dev'; } \
 && headers=$(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))') \
 && { [ -e "$headers/Python.h" ] || needed="$needed libpython3-dev"; } \
 && if [ -n "$needed" ]; then \
        apt-get update -qq && apt-get install -qq --no-install-recommends $needed; \
    fi
RUN python3 -m venv --without-pip /opt/eccstream && python3 -m venv /opt/tools
COPY deploy/requirements.txt deploy/requirements-build.txt deploy/
# Both secrets are optional. They serve a private index, and reach no layer.
RUN --mount=type=secret,id=pip.conf,target=/etc/pip.conf --mount=type=secret,id=ca.pem \
    pip install --no-deps --only-binary :all: -r deploy/requirements-build.txt \
 && pip --python /opt/eccstream/bin/python \
        install --no-deps --only-binary :all: -r deploy/requirements.txt
COPY . .
RUN ECCSTREAM_REQUIRE_KERNEL=1 pip wheel --no-index --no-deps --no-build-isolation \
        --wheel-dir /wheels . \
 && pip --python /opt/eccstream/bin/python \
        install --no-index --find-links /wheels 'eccstream[uvloop]'

FROM ${BASE_IMAGE}
# A store's volume takes its owner from the folder that it is mounted on.
RUN install -d -o 10001 -g 10001 /var/lib/eccstream \
 && install -d /etc/eccstream \
 && if python3 -c 'import pip' 2>/dev/null; then \
        PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip uninstall --yes pip setuptools wheel; \
    fi
COPY --from=build /opt/eccstream /opt/eccstream
COPY --chmod=644 deploy/healthcheck.py /opt/eccstream/
COPY --chmod=644 deploy/eccstreamd.toml /etc/eccstream/
ENV PATH=/opt/eccstream/bin:$PATH
# A number, since Kubernetes cannot tell from a name that the user is not root.
USER 10001:10001
EXPOSE 7001 7002 7100
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
    CMD ["python3", "-I", "/opt/eccstream/healthcheck.py"]
ENTRYPOINT ["eccstreamd"]
CMD ["run", "/etc/eccstream/eccstreamd.toml"]
