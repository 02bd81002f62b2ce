"""Every place that names the release names the same one."""

import json
import re
import tomllib

from keptword.rules.versions import VERSIONS
from tests.js.bridge import MODULE
from tests.shared_data import ROOT


def test_the_package_the_module_the_rules_and_the_list_of_changes_agree():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert json.loads((MODULE / "package.json").read_text())["version"] == version
    listed = re.findall(r"(?m)^## ([0-9.]+)", (ROOT / "CHANGELOG.md").read_text())
    assert {version, *(rules.release for rules in VERSIONS.values())} <= {*listed}
