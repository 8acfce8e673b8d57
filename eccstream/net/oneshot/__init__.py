"""Transfers that a command makes once, without asyncio: TCP, datagrams and serial lines."""
