"""Pictures draw the true solid, and not its cells."""

import numpy as np
import pytest
from common import CUT, CUT_SOLID
from mixtures import CUT_PAIR

import fe_nlac
from fe_nlac.viz import datasets, solids
from fe_nlac.viz.style import GRAIN_COLOUR

pytestmark = pytest.mark.filterwarnings("ignore::fe_nlac.CaseWarning", "ignore:pyvista found no")


def briefly(case, folder):
    return fe_nlac.run(case.updated({"time.end": 0.004}), folder, quiet=True)


@pytest.mark.parametrize("case", [CUT, CUT_PAIR], ids=["one field", "phases"])
def test_in_a_plane_the_fluids_end_at_the_walls(tmp_path, case):
    result = briefly(case, tmp_path)
    assert datasets.drawable(result, 0.004).area == pytest.approx(result.info["measure"], rel=1e-4)
    (figure := fe_nlac.plot_snapshots(result, times=["last"])).canvas.draw()
    x, y = figure.axes[0].transData.transform((1.1, 0.035)).astype(int)
    pixel = np.asarray(figure.canvas.buffer_rgba())[-y, x, :3]
    assert pixel == pytest.approx(255 * np.array(GRAIN_COLOUR), abs=2)


def test_in_space_a_solid_is_closed_at_the_sides_of_the_box(tmp_path):
    result = briefly(CUT_SOLID, tmp_path)
    surface = solids.surface(result)
    areas = surface.compute_cell_sizes()["Area"]
    volume = (areas * (surface.cell_centers().points * surface["normal"]).sum(axis=1)).sum() / 3
    assert volume == pytest.approx(0.26**2 * 0.21, rel=0.01)
    section = datasets.drawable(result, 0.004, datasets.View("y=0.1"))
    assert section.area == pytest.approx(0.8 * 0.5 - 0.26**2, rel=1e-3)
    fe_nlac.plot_snapshots(result).canvas.draw()
