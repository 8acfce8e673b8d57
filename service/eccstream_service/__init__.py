"""The eccstreamd daemon. Its interface is the command line; nothing here is a public API."""
