from collections.abc import Callable, Iterable

import numpy as np

class Workspace: ...

class Step(Workspace):
    def run(self, rng: np.random.Generator | None, count: int = 1) -> None: ...

class Steps(Step):
    def __init__(self, steps: Iterable[Step]) -> None: ...

class Call(Step):
    def __init__(self, function: Callable[[], object]) -> None: ...
