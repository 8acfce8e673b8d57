"""The protected side of a connection, plain or resending, for async code.

`factory` makes either kind for a socket. The kind that resends is a `channel`: one stream on a
`line`, which may be shared.
"""
