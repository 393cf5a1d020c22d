"""Turn Ctrl-C and SIGTERM into exceptions, at moments when that is safe."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any


class Terminated(SystemExit):
    """SIGTERM arrived. Uncaught, it ends the process with the shell's usual status for that."""

    def __init__(self) -> None:
        super().__init__(128 + signal.SIGTERM)


class Signals:
    """A context that takes over the two signals, unless the program handles them itself."""

    def __init__(self) -> None:
        self._previous: dict[int, Any] = {}
        self._holding = False
        self._held: BaseException | None = None

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
            for number, default in defaults.items():
                if signal.getsignal(number) == default:
                    self._previous[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        error = KeyboardInterrupt() if number == signal.SIGINT else Terminated()
        if not self._holding:
            raise error
        self._held = error

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """Let a checkpoint finish writing before a signal takes effect."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        error, self._held = self._held, None
        if error is not None:
            raise error
