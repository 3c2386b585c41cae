"""Inputs for ``ngf demo``, made from what nilearn ships."""
