"""`prudence lab` starts a JupyterLab that leaves the network alone."""

import json
import os
import re
import secrets
import socket
import subprocess
import sys
import time
from http.client import HTTPConnection

import pytest


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


@pytest.mark.parametrize("flags", [[], ["--notebook-dir", "."], ["--notebook-dir=."]])
def test_jupyterlab_opens_in_this_python_with_no_news_or_extensions(tmp_path, flags):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port, token = free.getsockname()[1], secrets.token_hex()
    server = {"ip": "127.0.0.1", "port": port, "port_retries": 0, "allow_root": True}
    settings = {"ServerApp": server | {"open_browser": False}, "LabApp": {"open_browser": False}}
    rival = {"argv": ["another-python"], "display_name": "Another", "language": "python"}
    put(tmp_path / "jupyter_server_config.json", json.dumps(settings).encode())
    put(tmp_path / "kernels/python3/kernel.json", json.dumps(rival).encode())
    environment = os.environ | {"JUPYTER_TOKEN": token, "JUPYTER_PREFER_ENV_PATH": "0"}
    environment |= dict.fromkeys(["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR"], str(tmp_path))

    def ask(path, method="GET"):
        connection = HTTPConnection("127.0.0.1", port, timeout=60)
        connection.request(method, path, headers={"Authorization": f"token {token}"})
        return connection.getresponse()

    command = [sys.executable, "-m", "prudence_nb", "lab", "my [1] copy", *flags]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdin=subprocess.DEVNULL) as lab:
        try:
            while lab.poll() is None:
                try:
                    start = ask("/")
                    break
                except ConnectionError:
                    time.sleep(0.2)
            assert lab.returncode is None
            assert start.getheader("Location").startswith("/lab/tree/index.ipynb") == (not flags)
            index = "my%20%5B1%5D%20copy/index.ipynb" if flags else "index.ipynb"
            assert json.load(ask(f"/api/contents/{index}"))["type"] == "notebook"
            kernel = json.load(ask("/api/kernelspecs"))["kernelspecs"]["python3"]["spec"]
            assert "ipykernel_launcher" in kernel["argv"]
            page = ask("/lab").read().decode()
            shown = json.loads(re.search(r'(?s)id="jupyter-config-data".*?>(.*?)</script', page)[1])
            assert shown["news"]["disabled"] and not shown["extensionManager"]["can_install"]
            assert "@jupyterlab/apputils-extension:announcements" in shown["disabledExtensions"]
            ask("/api/shutdown", "POST")
            assert lab.wait(60) == 0
        finally:
            lab.kill()
