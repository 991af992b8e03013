"""Compiled code that is kept between runs. It imports no other part, so none is in its keys."""
