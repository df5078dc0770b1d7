"""Telling when a pickle comes from another version."""

from functools import cache
from importlib import metadata
from typing import Any

from .warnings import warn

_KEY = "_curekit_version"


@cache
def installed_version() -> str:
    """Return curekit's version."""
    return metadata.version("curekit")


class Versioned:
    """Records curekit's version in an estimator's pickle. It must come before scikit-learn's bases."""

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return {**state, _KEY: installed_version()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_KEY, "0.1 or earlier")
        if version != installed_version():
            # The text names no class, so that Python shows it once for all the estimators in a pickle.
            warn(
                f"This pickle was made by curekit {version}, and is being loaded by {installed_version()}. It may fail "
                "or give wrong results. Fit the model again, or use the version that made it; to keep a model across "
                "versions, use save_model."
            )
        super().__setstate__(state)  # type: ignore[misc]
