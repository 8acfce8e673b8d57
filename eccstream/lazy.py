"""numpy, imported on first use: that takes longer than coding 100 MB that need no mending."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["np"]

if TYPE_CHECKING:
    import numpy as np
else:

    class _Numpy:
        def __getattr__(self, name):
            if name.startswith("__"):  # doctest and its like probe every global
                raise AttributeError(name)
            value = getattr(import_module("numpy"), name)
            setattr(self, name, value)
            return value

    np = _Numpy()
