"""A signing gRPC channel for Panelgate. The stubs and messages are in `panelgate.v1`."""

from panelgate import aio
from panelgate._channel import connect
from panelgate._errors import PanelgateError
from panelgate._pages import pages
from panelgate._retry import idempotent
from panelgate._settings import SettingsError
from panelgate._signing import sign

__all__ = ["PanelgateError", "SettingsError", "aio", "connect", "idempotent", "pages", "sign"]
