"""What stekfem needs around it is checked."""

import dolfinx
import pytest
from checks import ROOT

from stekfem import _stack

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("version", ["0.10.0", "0.12.0.dev0", "1.0.0"])
def test_other_releases_of_dolfinx_are_refused(monkeypatch, version):
    monkeypatch.setattr(dolfinx, "__version__", version)
    with pytest.raises(ImportError, match=f"needs DOLFINx 0.11, and this is {version}"):
        _stack.require.__wrapped__()


def test_scripts_keep_their_line_ends():
    assert "* text=auto eol=lf" in (ROOT / ".gitattributes").read_text().splitlines()
    assert not any(b"\r" in path.read_bytes() for path in (ROOT / "docker").iterdir())
