#!/usr/bin/env python3
"""Both ends of the pipeline: a feed of made-up payments, and a receiver that prints the rings it is told of."""

import argparse
import base64
import hmac
import json
import random
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

KEY = base64.b64decode(Path(__file__).with_name("hook.secret").read_text().strip().removeprefix("whsec_"))
STEP_MS = 200
seen_ids = set()


def payment(number):
    """A payment follows from its number alone, so the feed can go on after any id, even across its own restarts."""
    round_number, place = divmod(number, 25)
    if place in (3, 9, 17):
        ring = [f"account{n}" for n in random.Random(round_number).sample(range(1000), 3)]
        step = (3, 9, 17).index(place)
        payer, payee, amount = ring[step], ring[(step + 1) % 3], 9500 - 150 * step
    else:
        chance = random.Random(number)
        payer, payee = (f"account{n}" for n in chance.sample(range(1000), 2))
        amount = chance.randrange(5, 900)
    return {"time": number * STEP_MS, "from": payer, "to": payee, "amount": amount}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        """The feed. A new client gets the last ten seconds, and one that comes back gets all that it has missed."""
        number = int(self.headers.get("Last-Event-ID") or (time.time() - 10) * 1000 // STEP_MS)
        self.send_response(200)
        self.send_header("Content-Type", "text/event-stream")
        self.end_headers()
        try:
            while True:
                number += 1
                time.sleep(max(0, number * STEP_MS / 1000 - time.time()))
                self.wfile.write(f"id: {number}\ndata: {json.dumps(payment(number))}\n\n".encode())
        except ConnectionError:
            pass

    def do_POST(self):
        """The webhook. An event may come twice, and then has the same id."""
        body = self.rfile.read(int(self.headers["Content-Length"]))
        event_id, timestamp = self.headers["webhook-id"], self.headers["webhook-timestamp"]
        digest = hmac.digest(KEY, f"{event_id}.{timestamp}.".encode() + body, "sha256")
        expected = "v1," + base64.b64encode(digest).decode()
        is_signed = any(hmac.compare_digest(expected, given) for given in self.headers["webhook-signature"].split())
        if not is_signed or abs(time.time() - int(timestamp)) > 300:
            return self.send_error(401)
        if event_id not in seen_ids:
            seen_ids.add(event_id)
            for why in json.loads(body).get("why", []):
                edges = why["paths"][0]
                accounts = [edges[0]["subject"]] + [edge["object"] for edge in edges]
                print("ring", " -> ".join(account["value"].rsplit("/")[-1] for account in accounts), flush=True)
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--port", type=int, default=8900)
parser.add_argument("--seconds", type=float, default=3600, help="how long to run")
options = parser.parse_args()
server = ThreadingHTTPServer(("127.0.0.1", options.port), Handler)
print(f"listening on http://127.0.0.1:{server.server_port}", flush=True)
threading.Thread(target=server.serve_forever, daemon=True).start()
try:
    time.sleep(options.seconds)
except KeyboardInterrupt:
    pass
