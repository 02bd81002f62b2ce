"""Source that is hard on a parser or compiler, and whether it is a contract."""

import time

from keptword.vm import MAX_SOURCE_BYTES, ContractRefused, compile_contract


def filled(head, piece, tail=""):
    return head + piece * ((MAX_SOURCE_BYTES - len(head) - len(tail)) // len(piece)) + tail


def nested(template, levels, core="a"):
    for _ in range(levels):
        core = template.replace("$", core)
    return core


BODY = "def f(a):\n "
BLOCKS = "def f(a):\n" + "".join(f"{' ' * level}for a in a:\n" for level in range(1, 12)) + " " * 12
BRANCHES = "if a: pass\n" + (" " * 12 + "elif a: pass\n") * 38 + " " * 12 + "elif "
VARIABLES = "".join(f"v{number}=" for number in range(127)) + "0;"
REFUSED = {
    "brackets": filled(BODY, "("),
    "sum": filled(BODY, "a+", "a"),
    "powers": filled(BODY, "a**", "a"),
    "signs": filled(BODY, "-", "a"),
    "nots": filled(BODY, "not ", "a"),
    "attributes": filled(BODY, "a.", "a"),
    "calls": filled(BODY + "a", "()"),
    "subscripts": filled(BODY + "a", "[0]"),
    "conditionals": filled(BODY, "a if a else ", "a"),
    "unfinished conditionals": filled(BODY, "a if a else "),
    "branches": filled(BODY + "if a: pass\n", " elif a: pass\n"),
    "indents": "def f(a):\n" + "".join(f"{' ' * level}if a:\n" for level in range(1, 300)),
    "unions": filled("def f(a: ", "int|", "int): pass"),
    "type tests": filled(BODY + "isinstance(a, ", "int|", "int)"),
    "digits": filled("A = ", "9"),
    "zeros": filled("A = ", "0"),
    "quotes": filled("", '"""\\'),
    "names side by side": filled(BODY, "a "),
    "prints": filled(BODY, "print "),
    "prints in brackets": filled(BODY + "(", "print ", ")"),
    "broken braces": BODY + nested("{$}", 11, "a a:"),
    "broken calls": BODY + nested("f(a, b=$ for a in a)", 11, "a a"),
    "broken lists": BODY + nested("[a if $ else a, a $]", 11, "a"),
    "late error": filled(BODY, nested("[$]", 12) + ";", "a a"),
    "many statements": filled(BODY, "a;"),
    "many items": filled(BODY + "[", "a,", "]"),
    "many comparisons": filled(BODY, "a<", "a"),
    "many targets": filled(BODY, "a=", "a"),
    "many variables": BODY + "w=" + VARIABLES,
    "long statement": BODY + "a<" * 319 + "a",
    "constant bomb": "A = 'a' * 10**9",
    "constant loop": "A = [0 for _ in range(10**9)]",
    "shared constants": "A0 = (1,)\n" + "".join(f"A{n + 1} = (A{n},) * 10\n" for n in range(15)),
    "one byte too long": filled("", "#") + "#",
    "too long in UTF-8": "#" + "\u00e9" * (MAX_SOURCE_BYTES // 2),
}
ACCEPTED = {
    "longest": filled("", "#"),
    "deepest sum": BLOCKS + BRANCHES + "+".join(["a"] * 32) + ": pass",
    "deepest brackets": BLOCKS + BRANCHES + nested("a[a*$+a]<a", 7) + ": pass",
    "deepest comprehension": BODY + nested("[$ for a in a]", 12),
    "most sums": BODY + ("+".join(["a"] * 30) + ";") * 199,
    "most comparisons": BODY + ("a<" * 310 + "a;") * 38,
    "most statements": BODY + "a;" * 5_900,
    "most branches": "def f(a):\n" + " if a:return\n" * 3_900,
    "most loops": "def f(a):\n" + " for a in a:a\n" * 2_300,
    "most closures": BODY + VARIABLES + "[a for a in a];" * 2_300,
    "most functions": "".join(f"def f{number}(a):a\n" for number in range(3_900)),
    "most constants": "".join(f"A{number}=-1\n" for number in range(5_900)),
    "most uses of long text": "A = '\\U0001f600' * 128\n" + BODY + ("[" + "A," * 310 + "];") * 38,
    "most pieces of text": filled("A = (", "'a' ", ")"),
    "most pieces of an f-string": filled("A = (", "f'a' ", ")"),
}


def is_accepted(source):
    try:
        compile_contract(source, "hostile.py")
    except ContractRefused:
        return False
    return True


if __name__ == "__main__":
    for name, source in (REFUSED | ACCEPTED).items():
        start = time.process_time()
        verdict = "accepted" if is_accepted(source) else "refused"
        print(f"{1000 * (time.process_time() - start):7.1f} ms  {verdict}  {name}", flush=True)
