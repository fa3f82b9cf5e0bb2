#!/bin/sh
# Runs the common kinds of case briefly, which proves the image and leaves them compiled in it.
set -eu
folder=$(mktemp -d)
trap 'rm -r "$folder"' EXIT
cd "$folder"
# Open MPI, which another base may have, refuses root and more ranks than cores unless told.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
mpirun -n 2 python3 "$(dirname "$0")/warm_up.py" run
PYTHONWARNINGS=error:pyvista python3 "$(dirname "$0")/warm_up.py" analyse
