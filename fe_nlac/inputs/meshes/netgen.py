"""Netgen's .vol files. meshio reads the nodes and the cells, and the names are looked up here.

meshio fails on the sections that recent versions write, and keeps one face of those with a name.
"""

import gzip
import io
import re
from pathlib import Path

import meshio

from fe_nlac.inputs.meshes.raw import (
    Label,
    RawMesh,
    UnreadableError,
    decoded,
    dimension_of,
    text_of,
)

_FOR_MESHIO = re.compile(r"dimension|points|(point|surface|volume)elements\w*|edgesegments(gi2?)?")


def read(path: Path) -> RawMesh:
    zipped = path.suffix.lower() == ".gz"
    text = decoded(gzip.decompress(path.read_bytes())) if zipped else text_of(path)
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    if lines[:1] != ["mesh3d"]:
        raise UnreadableError("it does not begin with mesh3d, as Netgen's text files do")
    sections = _sections(lines[: lines.index("endmesh") if "endmesh" in lines else None])
    if segments := sections.pop("edgesegmentsgi3", None):
        # Each has its two nodes first and its edge last, counted from 0.
        rows = [row.split() for row in segments[1:]]
        sections["edgesegments"] = [
            segments[0],
            *(f"{int(r[-1]) + 1} 0 {r[0]} {r[1]}" for r in rows),
        ]
    elif (segments := sections.get("edgesegmentsgi2")) and len(segments) > 1 + int(segments[0]):
        sections["edgesegmentsgi2"] = segments[:1] + segments[1::2]  # Each took two lines.
    kept = {name: rows for name, rows in sections.items() if _FOR_MESHIO.fullmatch(name)}
    for name, (count, *body) in kept.items():
        if name != "dimension" and len(body) != int(count):
            raise UnreadableError(f"its section {name} is cut off")
    if "points" not in kept:
        raise UnreadableError("it is cut off before its points")
    plain = [" ".join(row.split()) for name in kept for row in (name, *kept[name])]
    mesh = meshio.netgen.read(io.StringIO("\n".join(["mesh3d", *plain])))

    raw = RawMesh(mesh.points)
    raw.add_meshio(mesh)
    # The names are those of the boundaries of the space that it was meshed in.
    space = int(sections["dimension"][0])
    for section, dimension in ("bcnames", space - 1), ("cd2names", space - 2):
        for number, *named in (row.split(maxsplit=1) for row in sections.get(section, [])[1:]):
            for kind, cells in raw.groups.get(Label(number, "number in netgen:index"), []):
                if named and dimension_of(kind) == dimension:
                    raw.group(named[0], "name", kind, cells)
    if sections.get("identifications", ["0"])[0] != "0":
        raw.warn_of_ties("identifications")
    if "curvedelements" in sections:
        raw.warnings.append(
            "has the curved elements of Curve(), which are not read: its cells are straight. For "
            "curved cells, call SecondOrder() before saving it."
        )
    return raw


def _sections(lines: list[str]) -> dict[str, list[str]]:
    """Split the lines into sections, each opened by a line that begins with a letter."""
    sections: dict[str, list[str]] = {}
    for line in lines:
        if re.fullmatch(r"[a-z]\w*", line):
            rows = sections.setdefault(line, [])
        elif not line[0].isalpha():
            rows.append(line)
    return sections
