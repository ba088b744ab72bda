import re
import signal
import subprocess
import sys

import httpx

DEMO = [sys.executable, "-m", "ldphh_stream", "demo"]


def test_a_new_value_trends_midway_and_the_demo_ends_by_itself():
    with subprocess.Popen([*DEMO, "--windows", "2"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = demo.stdout.readline().removeprefix("Dashboard: ").strip()
            page = httpx.get(url, trust_env=False)
            output, _ = demo.communicate(timeout=180)
        finally:
            demo.send_signal(signal.SIGTERM)
    _, calm, outbreak = re.split(r"(?m)^errors .* closed$", output)
    assert demo.returncode == 0
    assert "<title>ldphh-stream</title>" in page.text
    assert "TimeoutError" in calm
    assert "CertificateExpired" not in calm
    assert "CertificateExpired" in outbreak
