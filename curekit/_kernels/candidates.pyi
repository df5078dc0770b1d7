from collections.abc import Callable
from typing import Any

from .steps import Workspace

class Weigher(Workspace): ...

class Callback(Weigher):
    def __init__(self, make: Callable[[], Any], n_cells: int, batch: int) -> None: ...
