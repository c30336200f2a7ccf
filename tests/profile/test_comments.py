"""An edit leaves each comment with its key, table or entry."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgcan.profile import comments, edit, shipped

TEXT = """\
# The site.
version = 1

# About a.
[ports.a]  # Beside a.
type = "tcp-server"
# About listen.
listen = "127.0.0.1:1"  # Beside listen.
# max_clients = 1

# ---- The buses ----

# About b.
[ports.b]
type = "can"
# About c, with no blank line.
[ports.c]
type = "can"

# About r.
[routes.r]
mode = "registers"
read = [
  # About 0.
  { address = 0, signal = "M.A" },  # Beside 0.
  # About 1.
  { address = 0x1, signal = "M.B" },  # Beside 1.
  { address = 2, signal = "M.C" },  # Beside 2.
]

# About w0.
[[routes.r.write]]
address = 8
can_id = 0x100

# About w1.
[[routes.r.write]]
address = 9  # Beside 9.
can_id = 0x101

# The end.
"""
A = TEXT[TEXT.index("# About a.") : TEXT.index("# ----")]
B = '# About b.\n[ports.b]\ntype = "can"\n'
C = '# About c, with no blank line.\n[ports.c]\ntype = "can"\n'
ENTRY_0 = '  # About 0.\n  { address = 0, signal = "M.A" },  # Beside 0.\n'
ENTRY_1 = '  # About 1.\n  { address = 0x1, signal = "M.B" },  # Beside 1.\n'
LISTEN = '# About listen.\nlisten = "127.0.0.1:1"  # Beside listen.\n'


def edited(text, change):
    before, after = tomllib.loads(text), tomllib.loads(text)
    change(after)
    result = edit.changed(text, before, after)
    assert tomllib.loads(result) == after
    return result


def read(settings):
    return settings["routes"]["r"]["read"]


def squeezed(text):
    return [line.replace(" ", "") for line in text.splitlines() if line]


@pytest.mark.parametrize(
    ("change", "old", "new"),
    [
        (lambda s: s["ports"].pop("a"), A, ""),
        (lambda s: s["ports"].pop("b"), B, ""),
        (lambda s: s["ports"].pop("c"), C, ""),
        (lambda s: s["ports"]["a"].pop("listen"), LISTEN, ""),
        (lambda s: s["ports"]["a"].update(enabled=False), LISTEN, LISTEN + "enabled = false\n"),
        (lambda s: s["ports"]["b"].update(channel=0), B, B + "channel = 0\n"),
        (lambda s: s["ports"].update(d={"type": "pty"}), C, C + '[ports.d]\ntype = "pty"\n'),
        (lambda s: read(s).pop(0), ENTRY_0, ""),
        (lambda s: read(s).pop(1), ENTRY_1, ""),
        (lambda s: read(s)[1].update(scale=2), '"M.B" }', '"M.B", scale = 2 }'),
        (lambda s: read(s)[0].update(address=7, signal="N.A"), '0, signal = "M.A"', '7, signal = "N.A"'),
        (lambda s: read(s).append({"address": 3}), "Beside 2.\n", "Beside 2.\n{ address = 3 },\n"),
        (
            lambda s: [read(s).pop(0), read(s)[0].update(address=0)],
            ENTRY_0 + ENTRY_1,
            ENTRY_1.replace("0x1", "0"),
        ),
        (lambda s: read(s).insert(1, read(s).pop(0)), ENTRY_0 + ENTRY_1, ENTRY_1.replace("0x", "") + ENTRY_0),
        (
            lambda s: s["routes"]["r"]["write"].pop(0),
            "# About w0.\n[[routes.r.write]]\naddress = 8\ncan_id = 0x100\n",
            "",
        ),
        (lambda s: s["routes"]["r"]["write"][1].update(address=10), "address = 9", "address = 10"),
    ],
    ids=range(16),
)
def test_a_comment_stays_with_what_it_is_about(change, old, new):
    assert old in TEXT
    assert squeezed(edited(TEXT, change)) == squeezed(TEXT.replace(old, new))


def test_tables_written_on_one_line():
    text = "[ports]\n# About a.\na = { type = 'pty' }  # Beside a.\n# About b.\nb = { type = 'can' }\n"
    assert edited(text, lambda s: s["ports"].pop("a")) == "[ports]\n# About b.\nb = { type = 'can' }\n"


def test_many_edited_entries_keep_their_comments():
    rows = "".join(f'  {{ address = {n}, signal = "M.S{n}" }},  # Row {n}\n' for n in range(60))
    text = f"[routes.r]\nread = [\n{rows}]\n"
    result = edited(text, lambda s: [entry.update(address=100) for entry in read(s)[::2]])
    assert all(f'"M.S{n}" }},  # Row {n}\n' in result for n in range(60))


@pytest.mark.parametrize("name", shipped.presets())
def test_lifting_and_putting_back_changes_no_preset(name):
    text = shipped.presets()[name]
    assert comments.put_back(*comments.lifted(text), lambda key: key) == text


LINES = ["", "  ", "# c", "\t# d", "[t{n}]", "[t{n}] # e", "k{n} = '#' # f", "k{n} = [\n# g\n1, # h\n]"]


@given(st.lists(st.sampled_from([*LINES, 'k{n} = """\n\n# text\n""" # i']), max_size=12))
def test_lifting_and_putting_back_changes_nothing(lines):
    text = "\n".join(line.format(n=n) for n, line in enumerate(["k = 1", *lines])).rstrip() + "\n"
    bare, found = comments.lifted(text)
    assert tomllib.loads(bare) == tomllib.loads(text)
    result = comments.put_back(bare, found, lambda key: key)
    assert [line.strip() for line in result.split("\n")] == [line.strip() for line in text.split("\n")]


def test_a_loose_comment_does_not_join_a_new_table():
    text = "[ports.a]\nk = 1\n\n# The routes.\n\n[routes.r]\nk = 1\n"
    added = edited(text, lambda s: s["ports"].update(b={"k": 1}))
    assert edited(added, lambda s: s["ports"].pop("b")) == text


def test_a_list_of_texts_and_what_ends_a_list():
    text = 'allow = [\n  "a",  # PLC\n  # The panel.\n  "b",\n  "c"  # Laptop\n  # "d",\n]\n'
    result = edited(text, lambda s: s.update(allow=["b", "C", "e"]))
    assert squeezed(result.replace(",", "")) == [
        "allow=[",
        "#Thepanel.",
        '"b"',
        '"C"#Laptop',
        '"e"',
        '#"d"',
        "]",
    ]
