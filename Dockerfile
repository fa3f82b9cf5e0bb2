# fe-nlac on the official DOLFINx image. docs/docker.md has the commands.
FROM dolfinx/dolfinx:v0.11.0

# Rendering with no display. The archive keeps only the latest version of these, so a pin would
# soon fail; they change no computed number.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libegl1 libgl1-mesa-dri \
    && rm -rf /var/lib/apt/lists/*

# Into the base's own Python, without the fenicsx extra: DOLFINx, PETSc and MPI are the base's.
WORKDIR /opt/fe-nlac
COPY requirements/base.txt requirements/build.txt requirements/
RUN python3 -m pip install --no-cache-dir --require-hashes \
    -r requirements/base.txt -r requirements/build.txt
COPY . .
RUN python3 -m pip install --no-cache-dir --no-deps --no-build-isolation . \
    && useradd --uid 10001 --create-home fe-nlac \
    && install -d -o fe-nlac /data

# HOME is set, and open to all, because `docker run --user` may name a user that has none.
ENV HOME=/home/fe-nlac
USER 10001
WORKDIR /data

# A short run proves the image, and leaves the default scheme compiled in the caches.
RUN fe-nlac new four_drops \
    && mpirun -n 2 fe-nlac run four_drops.toml --set time.end=0.01 --set "output.times=[]" \
    && PYTHONWARNINGS=error:pyvista fe-nlac plot runs/four_drops \
    && rm -r four_drops.toml runs \
    && chmod -R a+rwX "$HOME"

CMD ["fe-nlac", "--help"]
