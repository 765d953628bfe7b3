"""The operator's view of a packet receiver."""

from typing import TYPE_CHECKING

import pmt

from ..runtime.block import Block
from ..runtime.messages import STATUS, Pmt

if TYPE_CHECKING:
    from .dashboard import Dashboard


class monitor(Block[None]):
    """Draws the `status` messages of a `packet_receiver` or an `nr_receiver`. It needs Qt, and pyqtgraph.

    It keeps only the latest message, and draws that when it has time, so it never holds the receiver up.
    """

    def __init__(self, title: str = "") -> None:
        try:
            from .dashboard import Dashboard
        except ImportError as error:
            raise ImportError(
                f"the monitor needs PyQt5 and pyqtgraph ({error}); on Debian, install python3-pyqtgraph"
            ) from None
        super().__init__([], [], 1)
        self._dashboard = Dashboard(str(title))
        self.message_port_register_in(STATUS)
        self.set_msg_handler(STATUS, self.handle_status)

    def widget(self) -> "Dashboard":
        """The QWidget to put in a layout."""
        return self._dashboard

    def handle_status(self, message: Pmt) -> None:
        if pmt.is_dict(message) and pmt.dict_has_key(message, pmt.intern("antenna_db")):
            self._dashboard.post(message)
