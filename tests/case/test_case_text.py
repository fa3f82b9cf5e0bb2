"""Case files as people save and type them."""

import codecs
import shutil
import unicodedata

import pytest
from common import ROOT

import fe_nlac
from fe_nlac.case.files import parse_change

CLEAN = """\
# Tropfen, 20 °C, größer
[model]
gamma1 = 0.02
gamma2 = 100.0
constraint = "penalty"  # café

[domain]
size = [2.0, 1.0]
cells = [100, 50]
periodic = ["x"]

[boundary.ymin]
contact_angle = 60.0

[initial]
drops = [{center = [0.5, 0.0], radius = 0.25}]

[scheme]
relax = true

[time]
end = 1.0
step = 0.001

[output]
times = [0.1, 0.5]
"""


@pytest.fixture
def read(tmp_path):
    def read(content, changes=None):
        (tmp_path / "a.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return fe_nlac.read_case(tmp_path / "a.toml", changes)

    return read


def refusal(read, text):
    with pytest.raises(fe_nlac.InputError) as caught:
        read(text)
    return str(caught.value)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_any_encoding_and_line_ending(read, encoding, ending):
    assert read(CLEAN.replace("\n", ending).encode(encoding)) == read(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("[model]\ngamma1", "[Model]\nGAMMA1"),
        ('"penalty"', '" Penalty"'),
        ('["x"]', '["X"]'),
        ("[boundary.ymin]\ncontact_angle", "[BOUNDARY.ymin]\nContact_Angle"),
        ("center", "Center"),
        ("true", "True"),
        ("true", '"TRUE"'),
        ("100.0", "100"),
        ("0.02", '" 0.02"'),
        ("[100, 50]", '["1e2", 50.0]'),
        ("[100, 50]", "[100,50]"),
        ("end = ", "end\u00a0=\t"),
        ("# Tropfen", codecs.BOM_UTF8.decode() * 2 + "# “Tropfen” = 0,5"),
    ],
)
def test_what_has_one_meaning_is_read(read, clean, typed):
    assert clean in CLEAN
    assert read(CLEAN.replace(clean, typed)) == read(CLEAN)


def test_changes_may_have_any_letter_case(read):
    changes = dict(map(parse_change, ["Time.End=2", "scheme.METHOD=EQ", "scheme.relax=False"]))
    case = read(CLEAN.replace("[time]", "[TIME]"), changes)
    assert (case.time.end, case.scheme.method, case.scheme.relax) == (2, "eq", False)


def test_the_users_own_names_keep_their_case(read):
    case = read(CLEAN.replace("ymin", "Inlet") + "[Definitions]\nR = 1\nr = 2\n")
    assert (case.definitions, list(case.boundary)) == ({"R": 1, "r": 2}, ["Inlet"])


@pytest.mark.parametrize(
    "typed",
    [
        '"my é/new.msh"',
        r'"my é\new.msh"',
        r'"my é\\new.msh"',
        r"'.\my é\new.msh'",
        r'".\my é\new.msh"  # "quoted"',
        unicodedata.normalize("NFD", '"my é/new.msh"'),
    ],
)
def test_paths(read, tmp_path, typed):
    (tmp_path / "my é").mkdir()
    mesh = shutil.copy(ROOT / "meshes/disk.msh", tmp_path / "my é/new.msh")
    box = CLEAN[CLEAN.index("size") : CLEAN.index("[boundary")]
    assert read(CLEAN.replace(box, f"mesh = {typed}\n")).domain.mesh == mesh


@pytest.mark.parametrize(
    ("clean", "typed", "line", "cause"),
    [
        ("0.02", "0,02", 3, "decimal comma. Write 0.02"),
        ("0.02", '"0,02"', 3, "decimal comma"),
        ("0.25}", "0,25}", 16, "decimal comma"),
        ("[0.1, 0.5]", "[0,1, 0,5]", 26, "decimal comma"),
        ("[0.1, 0.5]", "[\n  0.01,\n  1,5e-1,\n]", 28, "decimal comma"),
        ("step = 0.001", "step = 0.001\nend = 2", 24, "end is given twice, here and on line 22"),
        ("step = 0.001", "step = 0.001\nEnd = 2", 24, "time.end is given twice"),
        ("[output]", "[time]", 25, "time is given twice, here and on line 21"),
        ('"penalty"', "“penalty”", 5, "typographic quotes"),
        ('"penalty"', "penalty", 5, "needs quotes"),
        ("60.0", "−60.0", 13, "typographic dash"),
        ("0.001", ".001", 23, "a digit on each side"),
        ('"penalty"', '"penalty', 5, "not valid TOML"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_line(read, clean, typed, line, cause):
    assert CLEAN.count(clean) == 1
    message = refusal(read, CLEAN.replace(clean, typed))
    assert any(f"line {line}: " in part and cause in part for part in message.splitlines())
    assert "missing" not in message


def test_all_mistakes_come_at_once_in_the_files_order(read):
    text = CLEAN
    for clean, typed in [
        ("0.02", "0,02"),
        ("100.0", "-1"),
        ('"penalty"', "“penalty”\nmobility = '1 +'"),
        ("[100, 50]", "[100]"),
        ("[0.5, 0.0]", "[0.5]"),
        ("relax", "relux"),
        ("step = 0.001", "step = 0.001\nstep = 0.002"),
    ]:
        text = text.replace(clean, typed)
    first, *lines = refusal(read, text + "[definitions]\na = 'b + c'\nb = '('\n").splitlines()
    assert first.endswith("10 mistakes:")
    numbers = [int(line.split()[2].rstrip(":")) for line in lines]
    assert numbers == [3, 4, 5, 6, 10, 17, 20, 25, 30, 31]


def test_users_text_stays_text_in_a_result(read, tmp_path):
    awkward = "a \"b\" 'c' & <d> $e \\ é #"
    mesh = shutil.copy(ROOT / "meshes/disk.msh", tmp_path / f"{awkward}.msh")
    changes = {"domain.mesh": mesh, "time.end": 0.002, "output.times": [], "boundary": {}}
    changes |= {"model.gamma2": 1.0, "initial.expression": f"0.5 # {awkward}\n + x / 9"}
    result = fe_nlac.run(read(CLEAN, changes), tmp_path / awkward, quiet=True)
    again = fe_nlac.read_case(result.folder / "case.toml")
    assert again.initial.expression == changes["initial.expression"]
    assert again.domain.mesh.read_bytes() == mesh.read_bytes()
    assert f"inputs/domain.mesh/{mesh.name}" in result.info["inputs"]
