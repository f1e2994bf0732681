"""Event loops whose clocks are quicker than the real one."""

import asyncio
import selectors
import time


class _JumpingSelector(selectors.SelectSelector):
    def __init__(self, speed: float) -> None:
        super().__init__()
        self.now_s = 0.0
        self._speed = speed
        self._origin_s = time.monotonic()

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return super().select(None)
        if self._speed == 0:
            # Wake-ups from other threads are already in the loop's own queue, so nothing needs polling.
            self.now_s += timeout
            return []
        real_wait_s = self._origin_s + (self.now_s + timeout) / self._speed - time.monotonic()
        events = super().select(max(0.0, real_wait_s))
        if events:
            timeout = min(timeout, max(0.0, (time.monotonic() - self._origin_s) * self._speed - self.now_s))
        self.now_s += timeout
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    """Jumps ahead instead of waiting. ``speed`` is bench seconds for each real second; 0 is as fast as it can."""

    def __init__(self, speed: float = 0.0) -> None:
        self._jumping = _JumpingSelector(speed)
        super().__init__(self._jumping)

    def time(self) -> float:
        return self._jumping.now_s


class _ScaledSelector(selectors.SelectSelector):
    def __init__(self, speed: float) -> None:
        super().__init__()
        self._speed = speed

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        return super().select(timeout and timeout / self._speed)


class ScaledLoop(asyncio.SelectorEventLoop):
    """Keeps pace with served instruments whose time runs ``speed`` times as fast. It never jumps."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        super().__init__(_ScaledSelector(speed))

    def time(self) -> float:
        return time.monotonic() * self._speed
