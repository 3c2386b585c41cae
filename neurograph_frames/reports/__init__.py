"""HTML pages, laid out from sentences and figures."""
