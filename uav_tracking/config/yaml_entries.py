"""Find the parameters in a ROS 2 parameter file, as text with line numbers.

No value is typed here. YAML 1.1 takes 1e-3 for text, 010 for eight and `no` for false, so the
schema alone decides what a value means.

PyYAML parses. What is ours is what neither it nor ruamel.yaml does: both refuse tabs, a bare `**`
and a quoted Windows path, and keep curly quotes and no-break spaces as part of a value.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import yaml

SECTION = "ros__parameters"
LAYOUT = f"put `name: value` lines under `/**:` and `{SECTION}:`"
NULLS = ("", "~", "null", "Null", "NULL")
MAX_DEPTH, MAX_GROUPS = 20, 5000
SMART_QUOTED = re.compile(r"(?<![^\s\[,{])[“”„‘’‚«]([^\n]*?)[“”‘’»](?=[ \t]*(?:[,:\]}#]|$))", re.M)
DOUBLE_QUOTED = re.compile(r'(?<=:) +"([^"\n]*\\[^"\n]*)"(?= *(?:[,}#]|$))', re.M)
WRITTEN_ESCAPE = re.compile(r"\\(\\|x[0-9A-F]{2}|u[0-9A-Fa-f]{4}|U[0-9A-F]{8})")


class ConfigError(Exception):
    """A fault at a line of the file, counting from 1."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(frozen=True)
class YamlEntry:
    line: int
    section: str  # the nodes that it is for, such as /** or /fleet/leader_0
    name: str
    value: str | list[str] | dict | None  # an empty dict for anything nested deeper
    source: str  # the value as written, with its brackets and quotes


def parse_entries(text: str) -> list[YamlEntry] | None:
    """Every parameter in file order, or None if there is nothing but comments."""
    text = _as_yaml(text)
    faults = []
    # YAML forbids indenting with tabs. Beside spaces, only the editor's tab width lines them up.
    for tab_width in (4, 2, 8):
        spaced = text.expandtabs(tab_width)
        try:
            roots = [root for root in _compose(spaced) if not _is_null(root)]
            seen = itertools.count()
            entries = [entry for root in roots for entry in _walk(spaced, root, (), seen)]
            return entries if roots else None
        except ConfigError as fault:
            faults.append(fault)
            if "\t" not in text:
                break
    raise max(faults, key=lambda fault: fault.line)


def parse_mapping(text: str) -> dict[str, yaml.Node]:
    """What each key at the top of any YAML file holds."""
    roots = _compose(_as_yaml(text).expandtabs(2))  # ROS indents its own files by two.
    pairs = (pair for root in roots if isinstance(root, yaml.MappingNode) for pair in root.value)
    mapping: dict[str, yaml.Node] = {}
    for key, value in pairs:
        if isinstance(key, yaml.ScalarNode) and mapping.setdefault(key.value, value) is not value:
            raise ConfigError(_line(key), f"{key.value[:40]} is given twice")
    return mapping


def _as_yaml(text: str) -> str:
    """Undo what word processors and Windows habits do to a file. Lines stay where they are."""
    text = re.sub("[\xa0\u2007\u202f\u3000\x85\u2028\u2029]", " ", text).replace("\u200b", "")
    text = SMART_QUOTED.sub(lambda match: _quoted(match[1]), text)
    text = DOUBLE_QUOTED.sub(_keep_backslashes, text)
    # A key that starts with a star would be an alias.
    return re.sub(r"^([ \t]*)(\*[*/\w]*)(?=[ \t]*:)", r"\1'\2'", text, flags=re.M)


def _keep_backslashes(match: re.Match[str]) -> str:
    r"""Read "logs\new.csv" as a Windows path, but leave the escapes that YAML writers make."""
    return " " + _quoted(match[1]) if "\\" in WRITTEN_ESCAPE.sub("", match[1]) else match[0]


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _compose(text: str) -> list[yaml.Node]:
    try:
        return list(yaml.compose_all(text, yaml.BaseLoader))
    except yaml.MarkedYAMLError as error:
        raise _syntax_fault(text, error) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise ConfigError(line, f"the character U+{error.character:04X} is not allowed") from None
    except (RecursionError, ValueError, OverflowError):
        raise ConfigError(1, f"not a parameter file: {LAYOUT}") from None


def _syntax_fault(text: str, error: yaml.MarkedYAMLError) -> ConfigError:
    """The parser often notices a slip a line late, so the line above is looked at too."""
    unclosed = re.search("quoted|flow|simple key", error.context or "")
    mark = error.context_mark if unclosed else error.problem_mark
    line = mark.line + 1 if mark else 1
    written = [
        (number, content.strip())
        for number, content in enumerate(text.split("\n")[:line], 1)
        if content.strip() and not content.lstrip().startswith("#")
    ]
    for number, content in written[-2:]:
        if hint := _assignment_hint(content):
            return ConfigError(number, hint)
    return ConfigError(
        line, f"not valid YAML ({error.problem}): check indents, quotes and brackets"
    )


def _assignment_hint(line: str) -> str | None:
    match = re.match(r"(\w+) *(?::=|=|:(?=\S)) *([^#\n]{0,60})", line)
    return f"write `{match[1]}: {match[2].strip()}`, with a colon and a space" if match else None


def _walk(
    text: str, node: yaml.Node, above: tuple[yaml.ScalarNode, ...], seen: Iterator[int]
) -> Iterator[YamlEntry]:
    """The entries under `node`, which the keys `above` lead to."""
    if _is_null(node):
        return
    # An alias can make a section hold itself.
    if not isinstance(node, yaml.MappingNode) or next(seen) > MAX_GROUPS or len(above) > MAX_DEPTH:
        hint = _assignment_hint(text[node.start_mark.index : node.end_mark.index])
        raise ConfigError(_line(node), hint or f"not a parameter file: {LAYOUT}")
    inside_parameters = any(map(_is_section, above))
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise ConfigError(_line(key), f"not a parameter file: {LAYOUT}")
        is_group = isinstance(value, yaml.MappingNode) and not inside_parameters
        if is_group or _is_section(key) or key.value.endswith("*"):
            yield from _walk(text, value, (*above, key), seen)
        else:
            source = text[value.start_mark.index : value.end_mark.index]
            yield YamlEntry(_line(key), _section(above), key.value.strip(), _value(value), source)


def _section(above: tuple[yaml.ScalarNode, ...]) -> str:
    owners = [key for key in above if not _is_section(key)]
    if owners and owners[-1] is above[-1] and not re.search(r"^/|\*$", owners[-1].value):
        raise ConfigError(_line(above[-1]), f"unknown section {above[-1].value!r}: {LAYOUT}")
    return "".join(f"/{key.value.strip(' /')}" for key in owners) or "/**"


def _value(node: yaml.Node) -> str | list[str] | dict | None:
    if _is_null(node):
        return None
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    if not all(isinstance(item, yaml.ScalarNode) for item in items):
        return {}
    return [item.value for item in items] if isinstance(node, yaml.SequenceNode) else node.value


def _is_section(key: yaml.ScalarNode) -> bool:
    return bool(re.fullmatch("ros_+parameters", key.value, re.I))


def _is_null(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.value in NULLS


def _line(node: yaml.Node) -> int:
    return node.start_mark.line + 1
