"""A driver in a process of its own, guarded by the real loop. It holds full speed, straight on.

onboard start --sim --follow tcp://127.0.0.1:5560 &
python examples/own_driver.py

It answers each state with one demand, so with --lockstep every run is the same.
"""

import sys

import zmq

demands_at, states_at = sys.argv[1:] or ["tcp://127.0.0.1:5560", "tcp://127.0.0.1:5559"]
context = zmq.Context()
demands, states = context.socket(zmq.PUB), context.socket(zmq.SUB)
demands.bind(demands_at)
states.conflate = True  # Only the newest state matters.
states.subscribe(b"")
states.connect(states_at)

while not (state := states.recv_json())["stop_reason"]:
    demands.send_json({"speed": 10.0, "steer": 0.0})
print(f"Stopped ({state['stop_reason']}) at x = {state['x']:.2f}, y = {state['y']:.2f}.")
