"""Run schemathesis against a service of its own: no server error, and no answer outside the OpenAPI schema.

The argument is the number of cases for each route.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tools.serving import serving

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def main(cases: str = "8") -> int:
    with tempfile.TemporaryDirectory() as folder, serving(folder, request_work=2e10, job_workers=0) as server:
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{server.url}/openapi.json",
            "--checks",
            CHECKS,
        ]
        command += [
            "--seed",
            "1",
            "--max-examples",
            cases,
            "--phases",
            "examples,fuzzing",
            "--suppress-health-check",
            "all",
        ]
        return subprocess.run([*command, "--no-shrink", "--request-timeout", "120"], cwd=folder, check=False).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
