"""Prints every lower bound in pyproject.toml as an exact requirement, for `make test-oldest`."""

import re
import tomllib
from pathlib import Path


def pins(project):
    extras = project["project"]["optional-dependencies"].values()
    groups = (project["build-system"]["requires"], project["project"]["dependencies"], *extras)
    bounds = (
        re.match(r"([\w.-]+)>=([\w.]+)[^;]*(;.*)?", requirement) for group in groups for requirement in group
    )
    return sorted({f"{bound[1]}=={bound[2]}{bound[3] or ''}" for bound in bounds if bound})


if __name__ == "__main__":
    print(*pins(tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())), sep="\n")
