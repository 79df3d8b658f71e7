"""Writes the lock file that bundles are built from, with the newest versions: `make lock`."""

import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.utils import canonicalize_name

from earmark_tools.bundle.wheels import LOCK_FILE, WORKSTATION_ONLY, Target

HEADER = (
    "# A bundle's libraries, which are also what `make test` runs on. `make lock` writes this.\n"
)


def main() -> None:
    checkout = Path(__file__).parents[1]
    project = tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = [
        f"{requirement.name}{requirement.specifier}"
        for requirement in Target("aarch64", "3.11").select(project["dependencies"])
        if canonicalize_name(requirement.name) not in WORKSTATION_ONLY
    ]
    command = [
        *(sys.executable, "-m", "uv", "pip", "compile", "-", "--quiet", "--universal"),
        *("--python-version=3.11", "--only-binary=:all:", "--no-header", "--no-annotate"),
    ]
    pins = subprocess.check_output(command, input="\n".join(wanted), text=True, cwd=checkout)
    LOCK_FILE.write_text(HEADER + pins, encoding="utf-8")


if __name__ == "__main__":
    main()
