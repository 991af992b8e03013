"""Cars, boards, sensors and traffic that share no code with DualGuard, and a referee for them.

It is no part of the product. `python -m judge` takes one car through the guide in real time, and
`benchmarks.fleet` takes many through it in lockstep.
"""
