"""Two habits of Windows, simulated after Microsoft's documentation."""

import os
import re
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch


@contextmanager
def held_open(*paths):
    """As in Excel: these files, once they exist, can be read but not replaced or deleted."""

    def guarded(function):
        def call(*names, **options):
            if Path(names[-1]) in paths and Path(names[-1]).exists():
                raise PermissionError(13, "Access is denied", str(names[-1]))
            return function(*names, **options)

        return call

    with (
        patch("os.replace", guarded(os.replace)),
        patch("os.unlink", guarded(os.unlink)),
        patch("frdw.storage._WAITS_S", (0,)),
    ):
        yield


def cmd_split(line, variables):
    """The arguments that a program gets from a line typed at cmd.exe's prompt."""
    for name, value in variables.items():
        line = line.replace(f"%{name}%", value)
    passed, quoted, characters = "", False, iter(line)
    for character in characters:
        quoted ^= character == '"'
        assert quoted or character not in "&|<>", f"cmd.exe would obey {character}"
        passed += next(characters) if character == "^" and not quoted else character
    return runtime_split(passed)


def runtime_split(line):
    """How the C runtime cuts a command line into arguments."""
    words, word, quoted = [], None, False
    while line:
        if line[0] in " \t" and not quoted:
            words, word, line = [*words, word], None, line[1:]
            continue
        word = word or ""
        if not (match := re.match(r'(\\*)"', line)):
            word, line = word + line[0], line[1:]
            continue
        n_literal, escaped = divmod(len(match[1]), 2)
        word, line = word + "\\" * n_literal, line[match.end() :]
        if escaped:
            word += '"'
        elif quoted and line.startswith('"'):
            word, line = word + '"', line[1:]
        else:
            quoted = not quoted
    return [each for each in (*words, word) if each is not None]
