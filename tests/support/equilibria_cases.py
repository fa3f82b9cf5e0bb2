"""The drops that the tests of equilibria share."""

import fe_nlac

# Held by its corner, so that it cannot slide.
CORNER = fe_nlac.Case(
    model={"tension": 0.7, "width": 0.03},
    domain={"size": [1.1, 0.9], "cells": [44, 36]},
    boundary={"ymin": {"contact_angle": 65}},
    initial={"drops": [{"center": [0.0, 0.0], "radius": 0.55}]},
)
# The drop ends 5.5 widths below the ceiling, from where one of twice the width is drawn up.
LOW_CEILING = fe_nlac.Case(
    model={"tension": 1.0, "width": 0.01},
    domain={"size": [0.8, 0.555], "cells": [84, 58]},
    boundary={"ymin": {}, "ymax": {}},
    initial={"expression": "0.5 + 0.5 * tanh((1 - hypot(x / 0.625, y / 0.4)) / (4 * width))"},
)
TOO_WIDE = LOW_CEILING.updated({"model.width": 0.02, "domain.cells": [42, 29]})


def corner(**changes):
    """Keyword `model__width` changes the key `model.width`."""
    return CORNER.updated({key.replace("__", "."): value for key, value in changes.items()})


def settled(case, folder, **options):
    return fe_nlac.settle(case, folder, quiet=True, **options)


def last(result):
    return {name: column[-1] for name, column in result.diagnostics.items()}
