"""Edits that change what stored values mean, and edits that only seem to: versions, types, options and names."""

import pytest

from .deploys import Deploy, Stale, check, edit, flow, outcomes
from .test_edited_definitions import KINDS, STEP

PRICE = flow(f"price = 5\n{STEP}\nreturn price")
SECOND = PRICE.replace("@resumable", "@resumable(version=2)")
DEPLOYS = {
    "version_raised": Deploy(PRICE, SECOND, Stale("stored under version 1, and the function has version=2")),
    "version_rolled_back": Deploy(SECOND, PRICE, Stale("stored under version 2")),
    "version_kept": edit(SECOND, {"return price": "return price + 1"}, [6]),
    "version_spelled_out": edit(PRICE, {"@resumable": "@resumable(version=1)"}, [5]),
    "version_of_a_subflow": edit(
        flow("return await inner()", f"@resumable(version=2)\nasync def inner():\n    {STEP}"),
        {"version=2": "version=3"},
        Stale("inner (stored at line 6)"),
    ),
}

CHANGED = Stale("the field `a` of Item has become")
TYPES = {
    "int_to_str": ("int", "1", "str", CHANGED),
    "str_to_int": ("str", "'1'", "int", CHANGED),
    "int_to_float": ("int", "1", "float", CHANGED),
    "bool_to_int": ("bool", "True", "int", CHANGED),
    "float_to_decimal": ("float", "1.5", "decimal.Decimal", CHANGED),
    "str_to_enum": ("str", "'RED'", "Colour", CHANGED),
    "to_a_list": ("str", "'1'", "list[str]", CHANGED),
    "items": ("list[int]", "[1]", "list[str]", CHANGED),
    "values": ("dict[str, int]", "{'a': 1}", "dict[str, str]", CHANGED),
    "pair": ("tuple[int, int]", "(1, 2)", "tuple[int, str]", CHANGED),
    "required": ("int | None", "None", "int", CHANGED),
    "option_gone": ("typing.Literal['a', 'b']", "'b'", "typing.Literal['a']", CHANGED),
    "as_a_string": ("'int'", "1", "'str'", CHANGED),
    "option_added": ("typing.Literal['a']", "'a'", "typing.Literal['a', 'b']", ["a"]),
    "optional": ("int", "1", "int | None", [1]),
    "annotated": ("int", "1", "typing.Annotated[int, 'note']", [1]),
    "wider": ("list[int]", "[1]", "typing.Sequence[int | str]", [[1]]),
}
ABOVE = "import decimal\nColour = enum.Enum('Colour', 'RED')\n"


def holding(kind, fields, value):
    return flow(f"item = Item(a={value})\n{STEP}\nreturn item.a", ABOVE + KINDS[kind](fields))


for kind in ("dataclass", "frozen_slots", "attrs", "model", "pydantic_dataclass", "named_tuple"):
    for name, (old, value, new, outcome) in TYPES.items():
        if kind in ("dataclass", "model") or name in ("int_to_str", "optional"):
            versions = (holding(kind, [f"a: {each}"], value) for each in (old, new))
            DEPLOYS[f"{kind}_{name}"] = Deploy(*versions, outcome)
DEPLOYS["never_of_its_type"] = Deploy(
    holding("dataclass", ["a: int"], "'1'"), holding("dataclass", ["a: int", "b: 'Unknown' = 0"], "'1'"), ["1"]
)

CHOOSE = """
Plan = enum.Enum("Plan", "A B C")
@resumable
async def choose(*options, title=None):
    await page("a")
    return "B"
"""
BRANCHES = flow('pay = await choose("A", "B", title="How?")\nif pay == "A":\n    return 1\nreturn 2', CHOOSE)
MORE = {'"B", title': '"B", "C", title', "return 2": 'return 3 if pay == "C" else 2'}
DEPLOYS |= {
    "option_appended": edit(BRANCHES, MORE, [2]),
    "options_appended_and_all_compared": edit(
        BRANCHES, {'"B", title': '"B", "C", "D", title', "return 2": 'return pay in ("B", "C", "D")'}, [True]
    ),
    "option_inserted": edit(BRANCHES, MORE | {'"B", title': '"C", "B", title'}, [2]),
    "option_in_a_match": edit(
        flow('match await choose("A", "B"):\n    case "B":\n        return 2', CHOOSE),
        {'"A", "B")': '"A", "B", "C")', "return 2": 'return 2\n        case "C":\n            return 3'},
        [2],
    ),
    "member_appended": edit(flow("return await choose(Plan.A, Plan.B)", CHOOSE), {"Plan.B": "Plan.B, Plan.C"}, ["B"]),
    "entry_appended": edit(flow('return await choose({"A": "a", "B": "b"})', CHOOSE), {'"b"': '"b", "C": "c"'}, ["B"]),
    "option_replaced": edit(BRANCHES, MORE | {'"B", title': '"C", "D", title'}, Stale("the suspended step")),
    "longer_one_was_there_before": edit(
        flow('x = await choose("A", "B")\nx = await choose("A", "B", "C")\nreturn x == "C"', CHOOSE),
        {'x = await choose("A", "B")\n': "pass\n"},
        Stale("the suspended step"),
    ),
}

NAMED = """
@dataclasses.dataclass
class Old:
    n: int = 1
    def __enter__(self): pass
    def __exit__(self, *details): pass
    @resumable
    async def method(self):
        get = lambda: 2
        await page("a")
        return self.n + get()

@resumable
async def older(kind):
    return await kind().method()
"""
CALLER = flow("both = [lambda: Old().n, lambda: 0]\nwith Old():\n    n = await older(Old)\nreturn n + both[0]()", NAMED)


def renamed(source, aliases, **names):
    new = source
    for old, name in names.items():
        new = new.replace(old, name)
    return Deploy(source, new + aliases, [4] if aliases else Stale("is gone"))


DEPLOYS |= {
    "flow_renamed": renamed(CALLER, "flow = checkout", flow="checkout"),
    "subflow_renamed": renamed(CALLER, "older = newer", older="newer"),
    "class_renamed": renamed(CALLER, "Old = New", Old="New"),
    "method_renamed": renamed(CALLER, "Old.method = Old.step", method="step"),
    "all_renamed": renamed(CALLER, "Old, older, flow = New, newer, run", Old="New", older="newer", flow="run"),
    "renamed_without_an_alias": renamed(CALLER, "", older="newer"),
    "alias_in_another_module": Deploy(
        {"alias_in_another_module.py": flow("return await older(Old)", "from away import *"), "away.py": NAMED},
        {
            "alias_in_another_module.py": flow("return await older(New)", "from away import New, older"),
            "away.py": NAMED.replace("Old", "New") + "Old = New",
        },
        [3],
    ),
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return outcomes(DEPLOYS, tmp_path_factory.mktemp("meanings"))


@pytest.mark.parametrize("name", DEPLOYS)
def test_deploy(name, results):
    check(DEPLOYS[name], results[name])
