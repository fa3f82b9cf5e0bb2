"""The table of pairs, as spreadsheets save it."""

import pytest
from common import assert_refused, call, write_case
from mixtures import FOAM, PAIR

import fe_nlac
from fe_nlac.case.pairs import given_pairs

CASE = FOAM.updated({"model.interface_mobility": 0.5, "time.end": 0.002})
PLAIN = "a,b,tension,mobility\n0,1,0.75,\n2,1,1.125,0.01\n"
SAVED = {
    "plain": PLAIN.encode(),
    "Excel": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "German": "Körner;;;\n;;;\nA;B;Tension;Mobility\n0;1;0,75;\n2;1;1,125;1E-02\n".encode("cp1252"),
    "quoted": b'"a","b","tension","mobility"\r"0","1","0,75",""\r"2","1","1,125","0,01"\r',
    "pandas": b",b,a,angle,mobility,tension\n0,1.0,0.0,12,,0.75\n1,1.0,2.0,3,0.01,1.125\n",
    "by hand": "a, b, tension (J/m²), mobility,\n\n0, 1, .75\n2 ,1 ,1.125, 1e-2,,\n".encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_each_way_of_saving_gives_the_same_pairs(tmp_path, name):
    (path := tmp_path / "a.csv").write_bytes(SAVED[name])
    case = CASE.updated({"model.pairs": path})
    assert [p[:3] for p in given_pairs(case, "tension")] == [("0", "1", 0.75), ("2", "1", 1.125)]
    assert [p[:3] for p in given_pairs(case, "mobility")] == [("2", "1", 0.01)]


def test_a_table_runs_as_its_keys_do_and_the_result_keeps_it(tmp_path):
    (path := tmp_path / "a.csv").write_text(PLAIN)
    keys = {"tensions": {0: {1: 0.75}, 1: {2: 1.125}}, "mobilities.1.2": 0.01}
    each = {"keys": keys, "table": {"model.pairs": path}, "neither": {}}
    runs = [fe_nlac.run(CASE.updated(x), tmp_path / name, quiet=True) for name, x in each.items()]
    path.unlink()
    runs.append(fe_nlac.run(fe_nlac.load(tmp_path / "table").case, tmp_path / "again", quiet=True))
    by_keys, by_table, plain, again = (run.diagnostics["energy"][-1] for run in runs)
    assert by_keys == by_table == again != plain


def test_named_phases_keep_their_names(tmp_path):
    (path := tmp_path / "a.csv").write_text("a;b;tension\nwax;air;0,85\n")
    assert given_pairs(PAIR.updated({"model.pairs": path}), "tension")[-1][:3] == (
        "wax",
        "air",
        0.85,
    )


@pytest.mark.parametrize(
    ("text", "phrases"),
    [
        ("a,b,tension\n0,1,1\n0,6,1\n", ["line 3 of a.csv", '"6", names no phase']),
        ("a,b,tension\n0,1,1\n\n1,0,0.9\n", ["line 2 of", "line 4 of", "are of one pair"]),
        ("a,b,tension\n0,1,0,9\n", ["line 2", "decimal comma among commas is ambiguous"]),
        ("a;b;mobility\n0;1;1,250\n", ["line 2", "1,250, which is ambiguous"]),
        ("a;b;mobility\n0;1;0,5\n0;2;1.250\n", ["line 3", "1.250, which is ambiguous"]),
        ("a,b,tension\n0,1,0.2\n", ["line 2", "Raise it to 0.3 or more"]),
        ("a,b,mobility\n0,1,0\n", ["line 2", "above 0"]),
        ("a,b,tension\n0,1,#N/A\n", ["line 2", '"#N/A"']),
        ("a,b,tension\n2,2,1\n", ["line 2", "a phase and itself"]),
        ("a,b,tension\n2,,1\n", ["line 2", "lacks a phase"]),
        ("a,b,tension,mobilty\n0,1,,0.1\n", ['"mobilty"', "Name it mobility"]),
        ("0,1,0.9\n", ["no line of headings"]),
    ],
)
def test_what_is_refused(tmp_path, text, phrases):
    (tmp_path / "a.csv").write_text(text)
    words = "run", write_case(tmp_path / "a.toml", CASE), "--set", "model.pairs=a.csv"
    assert_refused(call(*words, cwd=tmp_path), *phrases)


def test_a_pairs_mobility_needs_that_of_the_others():
    with pytest.raises(fe_nlac.InputError, match=r"needs model\.interface_mobility"):
        FOAM.updated({"mobilities.0.1": 0.1})
