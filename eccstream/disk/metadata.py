"""These have moved to `eccstream.system`."""

from eccstream.system import copy_permissions, mode_without_acl

__all__ = ["copy_permissions", "mode_without_acl"]
