"""Compiled loops. They take and return arrays, release the GIL and share no state."""

from importlib.util import find_spec

if find_spec(".cells", __name__) is None:
    raise ImportError(
        f"curekit's kernels are not built in {__path__[0]}. If that is a clone of the source, start Python in another "
        "folder to use the installed curekit, or install this one with `pip install --editable .`."
    )
