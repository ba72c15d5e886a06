"""The libraries that a scenario's own plugins need: the `requirements.txt` beside it."""

import re
from pathlib import Path

from byzopt_formats.readers.text import read_text
from byzopt_model import limits
from byzopt_model.errors import ScenarioError
from byzopt_model.installation import extra_requirements
from byzopt_model.plugins.packaging import start_allowance_s
from byzopt_planner.bundles import Cluster
from byzopt_planner.scenario.schema import folder_of

FILE = "requirements.txt"

_COMMENT = re.compile(r"(^|\s)#.*")
_BYZOPT = re.compile(r"byzopt(?![\w.-])\s*(?:\[(.*?)\])?", re.IGNORECASE)
_LOCAL = re.compile(r"-[rce]|--(requirement|constraint|editable)\b|[./~]|(.*@\s*)?file:")


def plugin_requirements(cluster: Cluster, *fallbacks: Path) -> str:
    """From the first folder that has the file. Without plugins it is there for something else."""
    if not (cluster.coordinator.plugin_limit_s or start_allowance_s(cluster.members.values())):
        return ""
    files = (folder / FILE for folder in (folder_of(cluster.scenario), *fallbacks))
    return _read(file) if (file := next(filter(Path.is_file, files), None)) else ""


def _read(file: Path) -> str:
    wanted = []
    for number, line in enumerate(read_text(file).splitlines(), start=1):
        line = _COMMENT.sub("", line).strip()
        if _LOCAL.match(line):
            cause = f"{line!r} names a file of this machine, which the image's build cannot see"
            remedy = "List the libraries by name, and put any wheel of your own in WHEELS."
            raise ScenarioError(cause, remedy, f"line {number}", file)
        if own := _BYZOPT.match(line):  # the image has this installation's source instead
            for extra in re.findall(r"[\w-]+", own[1] or ""):
                wanted += extra_requirements(extra)
        elif line:
            wanted.append(line)
    text = "".join(f"{line}\n" for line in wanted)
    remedy = "List only what the plugins import, without hashes."
    limits.REQUIREMENTS_BYTES.enforce(len(text.encode()), remedy, file=file)
    return text
