"""One line of progress for long runs, on a terminal or in a notebook."""

import sys
import threading
import time
from types import TracebackType

_QUIET_START = 2.0  # seconds; quick calls stay silent
_REFRESH, _TICK = 0.2, 1.0


def _watched() -> bool:
    stream = sys.stderr
    return type(stream).__module__.startswith("ipykernel") or (hasattr(stream, "isatty") and stream.isatty())


class Progress:
    """`wanted` is True (always), False (never) or None (a long run that someone is watching).

    Inside a `with`, a thread keeps the clock moving while a solver has no news.
    """

    def __init__(self, title: str, wanted: bool | None, first: str = "") -> None:
        self._title, self._text = title, first
        self.is_on = _watched() if wanted is None else wanted
        self._start = time.monotonic()
        self._due = self._start + (0.0 if wanted else _QUIET_START)
        self._width = 0
        self._lock, self._over = threading.Lock(), threading.Event()

    def update(self, text: str) -> None:
        self._text = text
        self._show()

    def _show(self) -> None:
        if self.is_on and self._text and (now := time.monotonic()) >= self._due:
            with self._lock:
                if not self._over.is_set():
                    line = f"{self._title}: {self._text} [{now - self._start:.0f} s]"
                    print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
                    self._width, self._due = len(line), now + _REFRESH

    def _tick(self) -> None:
        while not self._over.wait(_TICK):
            self._show()

    def __enter__(self) -> "Progress":
        if self.is_on:
            threading.Thread(target=self._tick, daemon=True).start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        with self._lock:
            self._over.set()
            if self._width:
                print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
