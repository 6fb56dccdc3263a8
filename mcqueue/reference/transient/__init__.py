"""The state of a system through time, from the forward equations and from approximations to them."""

from mcqueue.reference.transient.choice import transient_state

__all__ = ["transient_state"]
