import importlib
import sys

import pytest


def test_without_xsuite_the_import_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "xcoll", None)
    monkeypatch.delitem(sys.modules, "vrjax.xsuite", raising=False)
    with pytest.raises(ImportError, match=r'pip install "vrjax\[xsuite\]"'):
        importlib.import_module("vrjax.xsuite")
