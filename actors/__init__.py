"""Ray actors and the start-up of Ray: the only package that imports it."""

import os

# Ray reads these as it is imported, and this file runs before any module of the package.
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_USAGE_STATS_REPORT_URL"] = "disabled:"
# Under `uv run`, Ray would otherwise upload the working directory, data files included.
os.environ["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "0"
