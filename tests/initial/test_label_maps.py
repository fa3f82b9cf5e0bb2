"""Named phases from a map of labels, many of them, and how they are counted and drawn."""

import named_phases
import numpy as np
import pytest
from mixtures import last_rows

import fe_nlac
from fe_nlac.viz.phases import add_key
from fe_nlac.viz.style import NotebookFigure

HALVES = np.repeat([[1, 2]], 30, 0).repeat(25, 1)


def grains(folder, labels, phases, **changes):
    np.save(folder / "labels.npy", labels)
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 1.0, "mobility": 1 / 6, "constraint": "none"},
        domain={"size": [50, 30], "cells": [50, 30], "cell": "quadrilateral"},
        initial={"image": folder / "labels.npy"},
        phases={name: {"label": label} if label else {} for name, label in phases.items()},
        time={"end": 10.0, "tolerance": 1e-2},
    )
    return fe_nlac.run(case.updated(changes), folder / "out", quiet=True, overwrite=True)


def test_a_label_that_no_phase_names_is_named(tmp_path):
    labels = HALVES.copy()
    labels[:15, :25] = 7
    with pytest.warns(fe_nlac.CaseWarning, match="labels 1, 7 of initial.image.*phases.a"):
        grains(tmp_path, labels, {"a": None, "b": 2})


def test_grains_of_one_pixel_get_one_warning(tmp_path):
    labels = HALVES.copy()
    labels[5, 5], labels[20, 40] = 3, 4
    with pytest.warns(fe_nlac.CaseWarning, match="2 phase.*: c, d") as said:
        result = grains(tmp_path, labels, {"a": None, "b": 2, "c": 3, "d": 4})
    assert len(said) == 1
    assert last_rows(result)["volume"] == pytest.approx([750, 750])

    _, drift, _, count, _ = fe_nlac.plot_curves(result).axes
    assert not drift.lines
    assert count.lines[0].get_ydata().tolist() == [2, 2]


def test_a_void_is_sent_outside_the_pores(tmp_path):
    labels = HALVES * (np.hypot(*np.mgrid[-14.5:15, -24.5:25]) > 7)
    with pytest.warns(fe_nlac.CaseWarning, match="domain.pores"):
        grains(tmp_path, labels, {"void": None, "a": 1, "b": 2})
    domain = {"image": tmp_path / "labels.npy", "pores": [1, 2]}
    rows = last_rows(grains(tmp_path, labels, {"a": None, "b": 2}, domain=domain))
    assert rows["volume"] == pytest.approx([np.count_nonzero(labels) / 2] * 2)


@pytest.mark.parametrize("start", ["drops", "labels", "expressions"])
@pytest.mark.filterwarnings("ignore:The interface has")
def test_each_of_many_starts_where_it_is_put(tmp_path, start):
    tables = named_phases.tables(5, 3, start, tmp_path)
    tables["domain"]["periodic"], tables["time"] = ["x"], {"end": 1e-6, "step": 1e-6}
    rows = fe_nlac.drops(
        fe_nlac.run(fe_nlac.Case(**tables), tmp_path / "out", quiet=True), times=[0]
    )
    for number in range(14):
        (own,) = np.flatnonzero(rows["phase"] == f"p{number}")
        centre = number % 5 + 0.5, number // 5 + 0.5
        assert (rows["x"][own], rows["y"][own]) == pytest.approx(centre, abs=0.01)
        assert rows["volume"][own] == pytest.approx(1 if start == "labels" else 0.04 * np.pi, 0.02)


@pytest.mark.parametrize("centre", [[0, 0], [0, 0.4], [0.5, 0.4]])
def test_a_drop_has_one_neighbour_wherever_the_seams_cut_it(tmp_path, centre):
    case = fe_nlac.Case(
        model={"tension": 1.0, "width": 0.03},
        domain={"size": [1, 0.8], "cells": [35, 28], "periodic": ["x", "y"]},
        phases={"oil": {"drops": [{"center": centre, "radius": 0.2}]}, "air": {}},
        time={"end": 1e-4, "step": 1e-4},
    )
    assert last_rows(fe_nlac.run(case, tmp_path, quiet=True))["neighbours"].tolist() == [1, 1]


@pytest.mark.parametrize("across", [1, 4, 30])
def test_a_legend_fits_its_picture(tmp_path, across):
    figure = NotebookFigure(4, 1.5)
    figure.subplots()
    add_key(figure, [fe_nlac.Case(**named_phases.tables(across, 3, "drops", tmp_path))])
    figure.draw_without_rendering()
    key, panel = figure.legends[0].get_window_extent(), figure.axes[0].get_window_extent()
    assert all(figure.bbox.contains(*corner) for corner in key.corners())
    assert panel.width > 2 * figure.dpi
