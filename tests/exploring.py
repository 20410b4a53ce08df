"""A real `structtest explore` process on loopback, and a plain client for it."""

import http.client
import json
import subprocess
import sys
from urllib.parse import urlsplit


class Server:
    def __init__(self, folder, *arguments, program=("-m", "structtest", "explore")):
        command = [sys.executable, *program, *arguments]
        self.process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
        self.said, self.traffic = "", []
        while not (line := self.process.stdout.readline()).startswith("http"):
            assert line, "the server did not start"
            self.said += line
        self.url = line.strip()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()  # as kill -9 does
        self.process.communicate()

    def ask(self, name, message=None, headers=None, query=None):
        """The status and the body, parsed if it is JSON."""
        address = urlsplit(self.url)
        connection = http.client.HTTPConnection(address.netloc, timeout=120)
        body = None if message is None else json.dumps(message)
        path = f"/{name}?{address.query if query is None else query}"
        connection.request("POST" if body else "GET", path, body, headers or {})
        response = connection.getresponse()
        text = response.read().decode().replace(address.query, "token")
        connection.close()
        answer = json.loads(text) if "json" in response.headers["content-type"] else text
        self.traffic.append((name, response.status, answer))
        return response.status, answer

    def state(self):
        return self.ask("state", {"colour": "score"})[1]

    def move(self, action="move", **move):
        return self.ask(action, {"version": self.state()["version"], "colour": "score", **move})
