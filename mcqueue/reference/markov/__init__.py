"""The Markov chain of a network whose times are made of exponential phases."""

from mcqueue.reference.markov.chain import Chain, build_chain

__all__ = ["Chain", "build_chain"]
