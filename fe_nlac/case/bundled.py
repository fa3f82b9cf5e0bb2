"""The cases that come with the package."""

from pathlib import Path

from fe_nlac.case.files import read_case


def bundled_cases() -> dict[str, Path]:
    """The cases of `demos/`, by name. A wheel holds that folder inside the package."""
    package = Path(__file__).resolve().parent.parent
    folder = package / "bundled" if (package / "bundled").is_dir() else package.parent
    return {path.stem: path for path in sorted((folder / "demos").glob("*.toml"))}


def bundled_files(path: Path) -> dict[Path, bytes]:
    """Return the contents of a bundled case, its input files and its mesh's script, by name."""
    case = read_case(path)
    parts: list[Path] = []
    if case.domain and case.domain.mesh:
        parts += case.domain.mesh, case.domain.mesh.with_suffix(".geo")
    parts += filter(
        None, (case.domain.image if case.domain else None, case.initial.image, case.model.pairs)
    )
    text = path.read_bytes().replace(b"../meshes/", b"")
    return {Path(path.name): text} | {Path(part.name): part.read_bytes() for part in parts}
