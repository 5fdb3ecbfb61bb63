"""Runs the first example of each method's page on the demo's files, and keeps its picture."""

import re
import shlex
import shutil
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

from aftercast.cli.main import run
from aftercast_plugins.showcase.files import write_files


def _follow(page):
    example = re.search(r"^```sh\n(.*?)^```", page.content_string, re.M | re.S)[1]
    for line in example.replace("\\\n", "").splitlines():
        with redirect_stdout(StringIO()), redirect_stderr(StringIO()) as said:
            status = run(shlex.split(line)[1:])
        if status:
            raise PluginError(f"{page.src_uri}: {line}\n{said.getvalue()}")


def on_files(files, config):
    with tempfile.TemporaryDirectory() as name:
        write_files(demo := Path(name, "demo"))
        for page in files.documentation_pages():
            for picture in re.findall(r"\]\((?:\.\./)?pictures/(\S+)\)", page.content_string):
                with chdir(shutil.copytree(demo, Path(name, picture))):
                    _follow(page)
                    content = Path(picture).read_bytes()
                files.append(File.generated(config, f"pictures/{picture}", content=content))
    return files
