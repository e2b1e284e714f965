"""Rare-event simulation of highly dependable systems.

The public names are listed in `__init__.pyi`; everything else is private. Each is imported on first use,
so that the command starts quickly.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
