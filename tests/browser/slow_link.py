"""A relay on loopback, in front of a server on loopback, that can be slowed down."""

import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with socket.create_connection(("127.0.0.1", self.server.goal)) as onward:
            back = threading.Thread(target=self.carry, args=[onward, self.request], daemon=True)
            back.start()
            self.carry(self.request, onward)
            back.join()

    def carry(self, source, goal):
        with suppress(OSError):
            while piece := source.recv(2**14):
                time.sleep(len(piece) / self.server.bytes_a_second)
                goal.sendall(piece)
        with suppress(OSError):
            goal.shutdown(socket.SHUT_RDWR)


@contextmanager
def slow_link(url):
    """Gives the relay, with its own `url` and its `bytes_a_second`, which can be set."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Relay) as relay:
        relay.goal, relay.url = (
            int(url.rsplit(":")[-1]),
            f"http://127.0.0.1:{relay.server_address[1]}",
        )
        relay.bytes_a_second, relay.daemon_threads = float("inf"), True
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield relay
        finally:
            relay.shutdown()
