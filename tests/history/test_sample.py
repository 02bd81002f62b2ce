"""The generated history, and CSV that is safe to open."""

import csv
import json
import re

import pytest
from click.testing import CliRunner

from keptword_devnet.commands.sample import sample
from keptword_devnet.tools.history import read_history
from keptword_devnet.tools.history.export import write_csv
from keptword_devnet.tools.history.sample import sample_orders


@pytest.mark.parametrize("carrier", [True, False])
def test_the_sample_reads_back_as_generated(tmp_path, carrier):
    path = tmp_path / "orders.csv"
    ran = CliRunner().invoke(sample, [str(path), "--json", "--carrier" if carrier else "--no-carrier"])
    assert json.loads(ran.stdout) == {"file": str(path), "orders": 600, "sellers": 9, "seed": 1}
    assert ("ship_by" in path.read_text("utf-8")) == carrier
    assert list(read_history(path).orders) == sample_orders(600, 1, carrier) != sample_orders(600, 2, carrier)


def test_a_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text("mine")
    assert CliRunner().invoke(sample, [str(path)]).exception.code == "file_exists"
    assert path.read_text() == "mine"
    assert CliRunner().invoke(sample, [str(path), "--force"]).exit_code == 0
    assert len(read_history(path).orders) == 600
    assert CliRunner().invoke(sample, [str(tmp_path / "no" / "x.csv")]).exception.code == "unwritable_file"


def test_exported_text_starts_no_formula_however_it_is_split(tmp_path):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "＝1", "a;=1", 'a,"=1', "a\n=1"]
    write_csv(tmp_path / "out.csv", [[name, 1] for name in [*names, "Ana-Maria"]], "utf-8")
    written = (tmp_path / "out.csv").read_text("utf-8")
    assert not [piece for piece in re.split("[,;\t\n]", written) if re.match('[ "]*[=+@＝-]', piece)]
    rows = list(csv.reader(written.splitlines(keepends=True)))
    assert [row[0].replace("'", "") for row in rows[:-1]] == names
    assert rows[-1] == ["Ana-Maria", "1"]
