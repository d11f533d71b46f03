from typing import Any

MODES: tuple[str, ...]
ALIASES: dict[str, str]

def modes_per_axis(given: Any, count: int, name: str) -> tuple[str, ...]: ...
def extension(start: int, stop: int, length: int, mode: str) -> Any: ...
