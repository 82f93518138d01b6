"""The equations of motion of host and tracer, and the transport that follows from them."""
