"""The loop that serves a `ClutterSource`: produce, pace, send.

A feed says which pulses come next, the producer makes their frames on its own thread, and the sender hands
each to every output when the schedule says. `server` puts these together, and `launch` starts it. The parts
that the loop works with are in `outputs`, `inputs`, `checkpoint` and `web`.
"""
