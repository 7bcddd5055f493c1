"""The folders stay small, and the architecture page names files that exist."""

import re
from collections import Counter

from tests.support.paths import ROOT


def test_no_source_folder_but_the_commands_has_more_than_15_modules():
    modules = (path for top in ("analytics", "gateway") for path in (ROOT / top).rglob("*.py"))
    counts = Counter(str(path.parent.relative_to(ROOT)) for path in modules if path.name != "__init__.py")
    assert {folder for folder, count in counts.items() if count > 15} == {"gateway/cli"}


def test_the_manual_names_only_paths_that_exist():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    pattern = re.compile(r"`((?:analytics|gateway|protos|tests)/[\w/.]*)`")
    named = {path for page in pages for path in pattern.findall(page.read_text())}
    assert "analytics/location/faults.py" in named
    assert [path for path in sorted(named) if not (ROOT / path).exists()] == []
