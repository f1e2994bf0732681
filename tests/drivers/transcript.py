"""A driver against a script of bytes. The scripts follow the makers' manuals, and not labd's simulator."""

from labd_drivers import Link
from labd_drivers.catalogue import find_driver
from labd_drivers.contract import FakePort

from tests.drivers.benches import run_virtually


class Transcript:
    """``send`` and ``reply`` are the terminators that text in a script stands with."""

    def __init__(self, role, name, send="", reply="", address="COM3", **keys):
        driver_class = find_driver(role, name)
        settings = driver_class.Settings(**keys)
        self.link = Link(address, FakePort(self._answer), driver_class.link_defaults(settings))
        self.driver = driver_class(self.link, settings)
        self._endings = send, reply
        self._script = []

    @property
    def line(self):
        link = self.link.settings
        return f"{link.baud_rate} {link.data_bits}{link.parity}{link.stop_bits} {link.flow_control}"

    def play(self, call, *script):
        """Each step is what must be sent, or a pair of that and its reply. All must be used up."""
        self._script = [step if isinstance(step, tuple) else (step, b"") for step in script]
        self.link.in_step = True
        try:
            return run_virtually(call)
        finally:
            assert self._script == []

    def _answer(self, data):
        assert self._script, f"{data!r} comes after the end of the script"
        sent, reply = (
            (text + ending).encode("latin-1") if isinstance(text, str) else text
            for text, ending in zip(self._script.pop(0), self._endings, strict=True)
        )
        if data != sent:
            self._script = []
        assert data == sent
        return reply
