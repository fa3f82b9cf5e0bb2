#!/bin/sh
# Runs the common kinds of case briefly, which proves the image and leaves them compiled in it.
set -eu
folder=$(mktemp -d)
trap 'rm -r "$folder"' EXIT
cd "$folder"
mpirun -n 2 python3 "$(dirname "$0")/warm_up.py" run
PYTHONWARNINGS=error:pyvista python3 "$(dirname "$0")/warm_up.py" analyse
