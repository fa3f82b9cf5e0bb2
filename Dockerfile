# fe-nlac on plain Debian. docs/docker.md has the commands.
# With BASE=docker.io/dolfinx/dolfinx:v0.11.0 it uses that image's Python, DOLFINx and MPI instead.
ARG BASE=debian:trixie-slim
FROM ${BASE}

# A compiler for the forms, and Mesa for pictures with no display. The archive keeps only the
# latest version of each, so a pin would soon fail.
# hadolint ignore=DL3008
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        gcc libc6-dev libegl1 libgl1-mesa-dri python3-dev python3-venv \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* /usr/lib/python3*/config-*/libpython*.a \
        /usr/lib/gcc/*/*/lib*san.a /usr/lib/*/lib*san.so.* /usr/libexec/gcc/*/*/lto1 /usr/bin/*lto-dump*

ENV PATH=/opt/venv/bin:$PATH
WORKDIR /opt/fe-nlac
COPY docker/install_packages.sh requirements/base.txt requirements/build.txt requirements/fenicsx.txt ./
RUN sh install_packages.sh

# Compiled code is kept in a home that is open to all, since `--user` may name a user that has
# none. It is compiled for a common instruction set, so that it also serves on other machines.
ENV HOME=/home/fe-nlac NUMBA_CACHE_DIR=/home/fe-nlac/.cache/numba FE_NLAC_PORTABLE_KERNELS=1

# Only this layer depends on our code. The cache mount spares it the kernels that have not changed.
ARG FE_NLAC_COMMIT=""
RUN --mount=type=bind,target=/src --mount=type=cache,id=fe-nlac,target=/earlier,sharing=locked \
    python3 -m pip install --no-cache-dir --no-deps --no-build-isolation /src \
    && mkdir -p "$HOME/.cache" && cp -a /earlier/. "$HOME/.cache" \
    && sh /src/docker/warm_up.sh \
    && cp -a "$HOME/.cache/." /earlier \
    && chmod -R a+rwX "$HOME" \
    && useradd --uid 10001 --home-dir "$HOME" fe-nlac \
    && install -d -m 777 /data

USER 10001
WORKDIR /data
CMD ["fe-nlac", "--help"]
