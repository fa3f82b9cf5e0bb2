"""The keys that a feature supports. Any other that a case sets is refused by name.

So a new key is refused with several phases, and with the sharp interface, until it has been made to
work, and is listed here.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

ANY = None
"""In place of a list of values: the key is supported with whatever value."""


class Support(NamedTuple):
    """What one feature works with."""

    keys: Mapping[str, tuple[object, ...] | None]
    """Dotted keys with their supported values, of which the first is advised. NAME is any name."""
    cures: Mapping[str, str]
    """The advice for those unsupported keys to which `usual_cure` does not apply."""
    usual_cure: str = "Remove it."


def _any_value(section: str, names: str) -> dict[str, None]:
    return {f"{section}.{name}": ANY for name in names.split()}


_SOLIDS = _any_value("solids.NAME", "inside file scale shift free load label")
_IMAGES = {
    **_any_value("domain", "image pores voxel crop refine array"),
    **_any_value("initial", "image label array ignore"),
    **_any_value("domain.raw", "shape type endian offset"),
    **_any_value("initial.raw", "shape type endian offset"),
}
_ANY_PHASES: dict[str, tuple[object, ...] | None] = {
    "definitions": ANY,
    # Each result's case has an eta. It acts only under a penalty, as it does with one field.
    **_any_value("model", "tension width gamma1 gamma2 mobility interface_mobility eta"),
    "model.constraint": ("lagrange", "none"),
    "model.volume_measure": ("phase",),
    **_any_value("domain", "size cells spacing origin cell periodic axisymmetric"),
    **_any_value("domain", "mesh scale facets"),
    **_IMAGES,
    **_SOLIDS,
    # Starts that conflict have messages of their own.
    **_any_value("initial", "expression drops cells result noise seed"),
    **dict.fromkeys(["tensions", "mobilities", "model.pairs"], ANY),
    **_any_value("scheme", "c0 relax"),
    "scheme.method": ("sav",),
    "space.backend": ("fem",),
    **_any_value("space", "degree interface"),
    "space.quadrature": ("nodal",),
    **_any_value("solver", "kind rtol petsc residual max_steps"),
    **_any_value("time", "end step tolerance steady"),
    **_any_value("output", "times every checkpoint_seconds"),
}
_ANGLES = {
    "boundary.NAME.value": "Give contact angles.",
    **dict.fromkeys(["boundary.NAME.advancing", "boundary.NAME.receding"], "Give contact_angle."),
}

NAMED_PHASES = Support(
    {
        **_ANY_PHASES,
        **_any_value("phases.NAME", "drops expression label volume density"),
        "model.gravity": ANY,
        "boundary.NAME.contact_angle": ANY,
    },
    _ANGLES
    | {
        f"model.{n}": f"Give each phase its own, as phases.NAME.{n}." for n in ("volume", "density")
    },
)
CELLS = Support(
    {**_ANY_PHASES, "model.volume": ANY},
    {
        **_ANGLES,
        "model.gravity": "All cells have one density. Remove it, or name phases.",
        "model.density": "All cells have one density. Remove it, or name phases.",
        "boundary.NAME.contact_angle": "Like cells meet a wall at 90°. Remove it.",
    },
)
SHARP = Support(
    {
        "definitions": ANY,
        **_any_value("model", "tension width volume volume_measure gravity density pressure"),
        **_any_value("model", "mobility interface_mobility constraint eta wells source"),
        **_any_value("domain", "size cells spacing origin periodic axisymmetric"),
        "domain.cell": ("quadrilateral", "hexahedron", "interval"),
        **_IMAGES,
        **_SOLIDS,
        **_any_value("boundary.NAME", "contact_angle value advancing receding"),
        **_any_value("initial", "expression drops cells result noise seed"),
        **_any_value("phases.NAME", "drops expression label volume density"),
        # Unequal tensions have a message of their own.
        **dict.fromkeys(["tensions", "mobilities", "model.pairs"], ANY),
        **_any_value("scheme", "method c0 relax"),
        "space.interface": ANY,
        "space.backend": ("fem",),
        "space.degree": (1,),
        "space.quadrature": ("nodal",),
        **_any_value("solver", "kind rtol petsc residual max_steps"),
        **_any_value("time", "end step tolerance steady"),
        **_any_value("output", "times every checkpoint_seconds"),
    },
    {
        "domain.cell": "Remove it: its cells are squares or cubes.",
        "space.backend": "",
        **dict.fromkeys(
            ["model.gamma1", "model.gamma2"], "Give model.tension, or remove space.interface."
        ),
    },
    usual_cure="",
)
"""The keys of the sharp interface. An empty cure means: switch to the diffuse interface."""


def unsupported(case: Any, support: Support) -> Iterator[tuple[str, str]]:
    """Yield each setting of a case that a feature does not support, with its cure."""
    for pattern, key, value in _settings(case, "", ""):
        if pattern not in support.keys:
            yield key, support.cures.get(pattern, support.usual_cure)
        elif (values := support.keys[pattern]) is not ANY and value not in values:
            cure = f"Set it to {json.dumps(values[0])}."
            yield f"{key} = {json.dumps(value)}", support.cures.get(pattern, cure)


def _settings(section: BaseModel, pattern: str, key: str) -> Iterator[tuple[str, str, object]]:
    """Yield the pattern, the name and the value of each key that differs from its default."""
    for name, field in type(section).model_fields.items():
        value = getattr(section, name, None)
        tables = value if isinstance(value, dict) else {}
        if isinstance(value, BaseModel):
            yield from _settings(value, f"{pattern}{name}.", f"{key}{name}.")
        elif any(isinstance(table, BaseModel) for table in tables.values()):
            for own, table in tables.items():
                yield from _settings(table, f"{pattern}{name}.NAME.", f"{key}{name}.{own}.")
        elif name in section.model_fields_set and value not in (None, field.default, {}):
            yield pattern + name, key + name, value
