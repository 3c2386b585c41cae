"""Signal-adapted tight frames on graphs of the brain.

Names load on first use, so that importing the package, and ``ngf --help``, stay quick.
"""

import os

import lazy_loader

# Nipype contacts a server unless these are set before its first interface is built.
os.environ.update(NIPYPE_NO_ET="1", NO_ET="1")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
