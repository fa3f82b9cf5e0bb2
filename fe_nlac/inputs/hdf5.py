"""Loading h5py beside DOLFINx."""

import importlib
import os
import sys
from types import ModuleType


def import_h5py() -> ModuleType:
    """Import h5py, bound to its own HDF5. DOLFINx's wheel loads another for the whole process."""
    flags = sys.getdlopenflags()
    sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return importlib.import_module("h5py")
    finally:
        sys.setdlopenflags(flags)
