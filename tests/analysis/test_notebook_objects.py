"""Tables in pandas, and what Jupyter shows of tables, cases and results."""

import copy
import dataclasses
import pickle
import tomllib
from xml.etree import ElementTree

import numpy as np
import pandas
import pytest
from exported import FLOOR, OIL, WAX
from IPython.core.formatters import DisplayFormatter

import fe_nlac


def shown(thing):
    return ElementTree.fromstring(DisplayFormatter().format(thing)[0]["text/html"])


def test_a_table_goes_into_pandas_and_into_dict(sample):
    table = fe_nlac.shape(sample("phases on a solid"))
    frame = pandas.DataFrame(table)
    assert [*frame] == [*dict(table)] == [*{**table}] == [*table.columns]
    assert frame["phase"].tolist() == [OIL, WAX, "air"] * 2
    assert (frame["drops"].dtype, frame["area"].tolist()) == (int, table["area"].tolist())
    assert pandas.DataFrame(table, columns=["area"]).shape == (6, 1)


def test_a_table_keeps_its_identity_and_follows_its_columns():
    table = fe_nlac.Table({"x": np.arange(3.0)}, ("a note",))
    copies = copy.deepcopy(table), pickle.loads(pickle.dumps(table)), dataclasses.replace(table)
    assert len({table, *copies}) == 4
    assert all(other != table and str(other) == str(table) for other in copies)
    assert repr(table) == "Table(columns={'x': array([0., 1., 2.])}, notes=('a note',))"
    with pytest.raises(dataclasses.FrozenInstanceError):
        table.notes = ()
    table.columns["y"], table["z"] = np.ones(3), np.zeros(3)
    del table["x"]
    assert [*pandas.DataFrame(table)] == [*dict(table)] == [*table.columns] == ["y", "z"]


def test_jupyter_shows_names_as_text(sample):
    result = sample("phases on a solid")
    table = shown(fe_nlac.shape(result))
    assert f"{FLOOR}.wetted" in [cell.text for cell in table.iter("th")]
    assert [row[-1].text for row in table.find("table/tbody")][:2] == [OIL, WAX]
    assert fe_nlac.Case(**tomllib.loads(shown(result.case).find("pre").text)) == result.case
    facts = {row[0].text: row[1].text for row in shown(result).find("table/tbody")}
    assert (facts["status"], facts["snapshots at"]) == ("finished", "0, 1e-09")
    limit = fe_nlac.Limit(f"boundary.{OIL}.contact_angle", 2.0, 1.5, 2.5, "It breaks.", "a", table)
    assert {limit.key, "1.5", "It breaks."} <= set(shown(limit).itertext())


def test_jupyter_shows_the_ends_of_a_long_table():
    rows = shown(fe_nlac.Table({"drop": np.arange(10_000)})).find("table/tbody")
    assert [row[0].text for row in rows][9:12] == ["9", "…", "9990"]
