"""Sockets and serial ports on the event loop, with pacing and a budget of memory."""
