"""Whether VTK can render here, and into a window or only off the screen."""

import functools
import os
import subprocess
import sys

PACKAGES = (
    "On Debian or Ubuntu: apt install libegl1 libgl1-mesa-dri. "
    "On Fedora: dnf install mesa-libEGL mesa-dri-drivers."
)

_PROBE = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.Render()
print(window.GetClassName() if window.SupportsOpenGL() else "")
"""


def can_render(headless: bool = False) -> bool:
    return bool(_window_class(True) if headless else _window_class())


def has_display() -> bool:
    """Tell whether a window can open, which on Linux means that an X server answers."""
    if sys.platform != "linux":
        return True
    return bool(os.environ.get("DISPLAY")) and _window_class() == "vtkXOpenGLRenderWindow"


@functools.cache
def _window_class(headless: bool = False) -> str:
    """Ask another process for VTK's class of window, since VTK crashes where it finds no OpenGL."""
    kept = {name: v for name, v in os.environ.items() if not (headless and name == "DISPLAY")}
    done = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, text=True, env=kept)
    return done.stdout.strip() if done.returncode == 0 else ""
