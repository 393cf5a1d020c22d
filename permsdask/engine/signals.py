"""Turn Ctrl-C, SIGTERM and Ctrl-Break into exceptions, at moments when that is safe."""

import contextlib
import signal
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any


class Terminated(SystemExit):
    """SIGTERM arrived. Uncaught, it ends the process with the shell's usual status for that."""

    def __init__(self) -> None:
        super().__init__(128 + signal.SIGTERM)


class Signals:
    """A context that takes over these signals, unless the program handles them itself.

    An exception can be dropped on its way, so a signal stays pending, and `check` raises it again.
    """

    def __init__(self) -> None:
        self._previous: dict[int, Any] = {}
        self._holding = False
        self._pending: BaseException | None = None

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
            if hasattr(signal, "SIGBREAK"):  # Windows sends this, and never SIGTERM.
                defaults[signal.SIGBREAK] = signal.SIG_DFL
            for number, default in defaults.items():
                if signal.getsignal(number) == default:
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def check(self) -> None:
        if self._pending is not None:
            raise self._pending

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self._pending = KeyboardInterrupt() if number == signal.SIGINT else Terminated()
        if not (self._holding or _is_in_llvm(frame)):
            self.check()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Let a checkpoint finish writing before a signal takes effect, at the next `check`."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False


def _is_in_llvm(frame: FrameType | None) -> bool:
    """It calls back into Python while Numba compiles, and prints and drops what is raised there."""
    frames = (outer for outer, _ in traceback.walk_stack(frame)) if frame else ()
    return any(outer.f_globals.get("__name__", "").startswith("llvmlite.") for outer in frames)
