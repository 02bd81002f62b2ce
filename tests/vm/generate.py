"""Seeded makers of well-typed programs, of every operation on every kind of value, and of damaged source."""

import random
import re

from keptword.vm.library import FUNCTIONS
from keptword.vm.methods import METHODS
from tests.vm.support import HEADER, as_main

# In a pattern, I, S, B, L and D stand for an int, str, bool, list of ints and dict of ints.
PATTERNS = {
    "I": """(I + I) ; (I - I) ; (I * I) ; (I // (I or 7)) ; (I % (I or 3)) ; (-I) ; (I & I) ; (I | I)
        (I ^ I)
        (I ** (I % 4)) ; (I << (I % 9)) ; (I >> (I % 9)) ; abs(I) ; len(S) ; len(L) ; len(D) ; sum(L) ; int(B)
        min(I, I) ; max(I, I, I) ; max(L, default=I) ; (I if B else I) ; (I and I) ; (L + [1])[I % 2 - 1]
        D.get(S, I) ; S.find(S) ; L.count(I) ; int(str(I)) ; divmod(I, 7)[1] ; helper(I)
        helper(scale=I, n=I)
        sum(i * I for i in L if B) ; sum(D.values()) ; RATES[("low", "high")[B]] ; noted(log, I) ; (B + I)""",
    "S": """(S + S) ; (S * (I % 3)) ; S[I % 4:] ; S[::-1] ; str(I) ; str(B) ; f"<{i}|{s}{{{len(l)}}}"
        S.upper()
        S.strip() ; S.strip(S) ; S.replace(S, S) ; S.join(S.split()) ; ",".join(str(j) for j in L) ; (S or S)
        min(S, S) ; S.partition("a")[I % 3] ; "".join(sorted(D)) ; S.removeprefix(S) ; S.encode().hex()""",
    "B": """(I < I) ; (I == I) ; (I <= I < I) ; (I != I > I >= I) ; (S == S) ; (S < S) ; (L == L) ; (L <= L)
        (D != D) ; (not I) ; (B and B) ; (B or B) ; (I in L) ; (S in S) ; (S not in D) ; (I in (1, 2, 3))
        (S in NAMES) ; (D.get(S) is None) ; any(noted(log, j) > I for j in L) ; all(j != I for j in L)
        bool(L)
        S.startswith(S) ; S.isdigit() ; isinstance(I, str | bool) ; ((I, S) < (I, S)) ; (I in D.values())""",
    "L": """[I, I] ; (L + L) ; L[1:] ; L[:I % 5:2] ; sorted(L) ; sorted(L, reverse=B) ; [*L, I]
        ([I] * (I % 4))
        list(range(I % 6)) ; list(reversed(L)) ; [I for i in L if B] ; [i + j for i in L[:3] for j in L[:3]]
        [a * b for a, b in zip(L, L)] ; [n + j for n, j in enumerate(L, I % 9)] ; list(D.values()) ; L.copy()
        [sum([i + j for j in L[:2]]) for i in L[:3]] ; [len(s) for s in S.split("a")] ; list(STEPS)""",
    "D": """{S: I, "a": I} ; {**D, S: I} ; (D | D) ; dict(D) ; dict(a=I, b=I) ; Pair(a=I, b=I) ; D.copy()
        {s + S: I for s in D} ; {k: v + 1 for k, v in D.items() if B} ; dict(zip(S, L)) ; dict(RATES)""",
}
LEAVES = {
    "I": ["i", "j", "i", "j", "0", "1", "2", "7", "(-3)", "1000", "DAY"],
    "S": ["s", "s", '""', '"a"', '" a b "', '"12"', "NAMES[1]"],
    "B": ["True", "False", "(i < j)"],
    "L": ["l", "l", "[]", "[3, 1, 2]"],
    "D": ["d", "d", "{}"],
}
STATEMENTS = """i = I % 1000 ; j = I % 1000 ; s = S[:9] ; l = L[:9] ; d = D ; i += I % 9 ; j //= 2
    s += S[:2]
    i, j = j, i ; i = j = I % 99 ; (i, s), l = (I % 9, S[:3]), L[:5] ; l.append(I) ; l += L[:2]
    l.extend(L[:2])
    d[S] = I ; d["a"] = I ; d.pop(S, None) ; d.setdefault(S, I) ; d.update(D) ; d |= D ; l.sort()
    l.reverse()
    l.insert(I % 5, I) ; log.append(B) ; log.append(L) ; log.append(D) ; log.append(S) ; l[I % 2] = I
    d["a"] += I ; l[noted(log, 0)] -= I ; del l[0] ; del d["a"] ; i = l.pop() ; i = I // I ; l.remove(I)"""
TOP = """
DAY = 24 * 60 * 60
NAMES = ("a", "bc")
STEPS = [1, 2, 3]
RATES = {"low": 1, "high": DAY // 7}

class Pair(TypedDict):
    a: int
    b: int

def helper(n: int, scale: int = 2) -> int:
    return n if n % 5 == 0 else helper(n - 1, scale=scale) + scale

def noted(log: list[Any], n: int) -> int:
    log.append(n)
    return n
"""
STATE = "[i, j, s, l, d, log]"


def _options(text):
    return [option.strip() for option in re.split(r" ; |\n", text)]


def _expand(chance, pattern, depth):
    def fill(hole):
        if depth == 0 or chance.random() < 0.25:
            return chance.choice(LEAVES[hole[0]])
        return _expand(chance, chance.choice(_options(PATTERNS[hole[0]])), depth - 1)

    return re.sub(r"\b[ISBLD]\b", fill, pattern)


def _block(chance, depth, in_loop):
    lines = []
    for _ in range(chance.randint(1, 3) if depth else 7):
        roll = chance.random()
        if depth < 3 and roll < 0.3:
            counter = f"n{depth}"
            heads = chance.choice(
                [
                    ["if B:"],
                    ["if B:", "elif B:", "else:"],
                    ["for j in L[:4]:"],
                    ["for i, s in enumerate(S[:3]):", "else:"],
                    ["for s, j in list(D.items())[:3]:"],
                    [f"{counter} = 0\nwhile {counter} < 3 and B:\n    {counter} += 1"],
                ]
            )
            for head in heads:
                inner = _block(chance, depth + 1, in_loop or head.startswith(("for", counter)))
                lines += _expand(chance, head, 2).split("\n") + [f"    {line}" for line in inner]
        elif depth and roll < 0.4:
            lines.append(chance.choice(["break", "continue"]) if in_loop else f"return {STATE}")
        else:
            lines.append(_expand(chance, chance.choice(_options(STATEMENTS)), 3))
    return lines


def program(seed):
    start = "i, j, s, l, d, log = 3, -8, 'ab', [5, 0, 2], {'a': 1, 'b': 2}, []"
    return as_main("\n".join([start, *_block(random.Random(seed), 0, False), f"return {STATE}"]), TOP)


VALUES = _options("""None ; True ; 0 ; -1 ; 2 ; 2**100 ; "" ; "a" ; " 1\\xa0\\u00e9a" ; b"a" ; [] ; [2, 1]
    ["a", None] ; ("a", 1) ; [("a", 1), ("a", "b")] ; {} ; {"a": [1]}""")
SYMBOLS = _options("+ ; - ; * ; // ; % ; ** ; << ; >> ; & ; | ; ^")
COMPARISONS = _options("== ; != ; < ; <= ; > ; >= ; in ; not in")


def operations():
    """Statements that put something in `r`. The checker refuses those with a wrong number of arguments."""
    yield from (f"r = a {symbol} b" for symbol in SYMBOLS + COMPARISONS)
    yield from (f"r = a; r {symbol}= b" for symbol in SYMBOLS)
    yield from (f"r = a {symbol} 3" for symbol in SYMBOLS + COMPARISONS)
    yield from _options("""r = a[b] ; r = a[b:c] ; r = a[::b] ; r = a[0] ; r = a["a"] ; r = a[b] = 7 ; r = -a
        r = +a ; r = not a ; r = 0; del a[b] ; r, b = a ; r = [*a] ; r = {**a} ; r = {a: b} ; r = f"{a}"
        r = [x for x in a] ; r = {x: 1 for x in a} ; r = len(a) ; r = abs(a) ; r = bool(a) ; r = a is None
        r = sorted(a, reverse=b) ; r = min(a, default=b) ; r = list(zip(a, b, strict=True))
        r = isinstance(a, int) ; r = a["a"] = 1 ; r = 0; a[0] += b""")
    for arguments in ("", "a", "a, b", "a, b, c"):
        for name in FUNCTIONS:
            lazy = name in ("enumerate", "range", "reversed", "zip")
            yield f"r = list({name}({arguments}))" if lazy else f"r = {name}({arguments})"
        for name in METHODS if arguments else ():
            text = f"a.{name}({arguments[3:]})"
            yield f"r = list({text})" if name in ("items", "keys", "values") else f"r = {text}"


def applying(operation):
    """A contract that applies an operation to the values with three given numbers, and the cases to try."""
    picks = "".join(f"    if n == {number}:\n        return {value}\n" for number, value in enumerate(VALUES))
    source = (
        f"{HEADER}def pick(n):\n{picks}\n@export\ndef main(i: int, j: int, k: int):\n"
        f"    a, b, c = pick(i), pick(j), pick(k)\n    {operation}\n"
        "    return [str(r) if isinstance(r, int) else r, isinstance(r, tuple), str(a) if i == 5 else a]\n"
    )
    every = range(len(VALUES))
    seconds = every if re.search(r"\bb\b", operation) else [0]
    thirds = [0, 3, 7, 11] if re.search(r"\bc\b", operation) else [0]
    return source, [{"i": i, "j": j, "k": k} for i in every for j in seconds for k in thirds]


SCRAPS = [
    *_options("""( ; ) ; [ ; ] ; { ; } ; , ; : ; . ; = ; * ; ** ; := ; -> ; @ ; ... ; ~ ; / ; " ; ' ; \\
        # ; ! ; _
        if ; else ; for ; in ; is ; not ; def ; class ; del ; return ; break ; import ; from ; as ; match
        type
        None ; 0 ; 1.5 ; 0x ; 1_ ; 09 ; "a" ; b"a" ; f"{i}" ; f" ; [T] ; () ; [] ; i ; d ; DAY ; RATES
        Pair ; main
        helper ; require ; fail ; Table ; export ; len ; range(2) ; d.items() ; \u00e9 ; \U0001f600 ; 1
        -1"""),
    *[" ", "\n", "\n    ", ";", "\t", "\r", "\x00", "\x0c"],
]


def damaged(seed):
    """A generated program with a few tokens dropped, doubled, swapped or replaced."""
    chance = random.Random(seed)
    body = "\n".join(["i, j, s, l, d, log = 3, 1, 'a', [5], {}, []", *_block(chance, 2, False)])
    tokens = re.findall(r"\w+|\s+|.", as_main(body, TOP))
    start = chance.choice([0, tokens.index("main"), tokens.index("main")])
    for _ in range(chance.choice([1, 1, 1, 2, 3])):
        place = chance.randrange(start, len(tokens))
        scrap = chance.choice(SCRAPS)
        tokens[place] = chance.choice(["", scrap, scrap, tokens[place] + scrap, chance.choice(tokens)])
    return "".join(tokens)


STRING_SCRAPS = [
    *_options("""{ ; } ; {{ ; }} ; {i} ; {i} ; {s} ; { i } ; {d['a']} ; {d["a"]} ; {i!r} ; {i:3} ; {i=}
        {i,} ; {*d}
        ' ; " ; \\ ; \\\\ ; \\n ; \\x7b ; \\x7d ; \\" ; \\N{DASH} ; \\u00e9 ; \\ud800 ; \\400 ; # ; a ; i
        ( ; ) ; \u00e9
        {f'a'} ; {''} ; {'''a'''} ; {i if i else s} ; {1if i else 2} ; {(i)} ; {i for i in s}
        {[i for i in s][0]}
        " f" ; " " ; " r" ; " b" ; {-i} ; {i.real} ; {...} ; {0_1} ; {s.upper()} ; \\x00"""),
    *[" ", "\n", "\\\n"],
]


def odd_string(seed):
    """A contract around a string literal, in which versions of Python differ most."""
    chance = random.Random(seed)
    prefix = chance.choice(["f"] * 9 + ["", "b", "r", "rf", "F", "u"])
    quote = chance.choice(['"'] * 5 + ["'", '"""'])
    inside = "".join(chance.choice(STRING_SCRAPS) for _ in range(chance.randint(0, 4)))
    return as_main(f"i, s, d = 1, 'x', {{'a': 2}}\nreturn ({prefix}{quote}{inside}{quote})")
