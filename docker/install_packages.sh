#!/bin/sh
# Installs the pinned Python packages into the image. It runs beside the requirements files.
set -eu
install() { python3 -m pip install --no-cache-dir --require-hashes -r base.txt -r build.txt "$@"; }

if python3 -c "import dolfinx" 2>/dev/null; then
    install
    exit
fi
if [ "$(uname -m)" != x86_64 ]; then
    echo "The DOLFINx wheel is for x86-64. Add --build-arg BASE=docker.io/dolfinx/dolfinx:v0.11.0." >&2
    exit 1
fi
python3 -m venv /opt/venv
hash -r
install -r fenicsx.txt

# The libraries' own tests, and the symbol tables of the largest, are of no use here.
cd /opt/venv/lib/python3*/site-packages
find fontTools h5py matplotlib mpl_toolkits numba numpy scipy -type d -name tests -prune -exec rm -r {} +
find vtkmodules llvmlite -type f -name "*.so" -exec strip --strip-unneeded {} +
