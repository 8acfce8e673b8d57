"""The protected side of a connection, plain or resending, for async code.

`protocol` says what either kind offers, and `factory` makes the right one for a socket. The
kind that resends is a `channel`: one stream on a `line`.
"""
