"""Programs and Python modules that come from Debian's packages."""

import importlib
import os
import shutil
import sys
import unittest

from . import SKIPPED

SYSTEM_PYTHON = "/usr/bin/python3"


def program(name):
    """Its path. The test is skipped if there is none."""
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if not path:
        raise unittest.SkipTest(f"{name} is not installed. Run scripts/packages.sh test")
    return path


def module(name):
    """Imports it. A Python that does not see the system's modules hands over to the system's."""
    try:
        return importlib.import_module(name)
    except ImportError:
        if sys.executable != SYSTEM_PYTHON and os.path.exists(SYSTEM_PYTHON):
            os.execv(SYSTEM_PYTHON, [SYSTEM_PYTHON, "-B", *sys.argv])
        print(f"python3-{name} is not installed. Run scripts/packages.sh test", file=sys.stderr)
        sys.exit(1 if os.environ.get("CI") else SKIPPED)
