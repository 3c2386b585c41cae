"""Images of every format, each opened as an ``Image`` on a ``Canvas``."""
