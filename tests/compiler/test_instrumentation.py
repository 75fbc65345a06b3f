"""What pytest does to a function is kept, and what any other tool does is said to be lost."""

import ast
import gc
import traceback

import pytest
from typeguard import typechecked

from effectful import NotResumable, resumable
from effectful._compiler.instrumentation import changes
from effectful._compiler.source import NoSource
from tests.support.driving import drive, pause

from .test_real_code import definitions


@resumable
async def asserts(which):
    def inner(total):
        assert total == 4

    total = await pause(3)
    if which == "plain":
        assert [total] == [4]
    elif which == "awaiting":
        assert await pause(total) + 1 == await pause(5), "too few"
    elif which == "inner":
        inner(total)
    assert await pause(total) == 3
    return await pause(total)


@pytest.mark.parametrize(
    ("which", "explanation"),
    [("plain", r"assert \[3\] == \[4\]"), ("awaiting", r"too few\nassert 4 == 5"), ("inner", "assert 3 == 4")],
)
def test_pytest_explains_a_failed_assertion(mode, which, explanation):
    with pytest.raises(AssertionError, match=explanation) as raised:
        drive(mode, asserts, which)
    assert traceback.extract_tb(raised.tb)[-1].line.startswith("assert ")


def test_assertions_that_hold_store_nothing(mode):
    assert drive(mode, asserts, None) == 3


def test_typeguards_checks_are_said_to_be_lost():
    with pytest.warns(RuntimeWarning, match=r"checked\(\) \(it has added .*check_argument_types.* is lost") as caught:

        @resumable
        @typechecked
        async def checked(number: int):
            assert number
            return await pause(number)

    assert caught[0].filename == __file__
    assert drive("bytes", checked, 1) == 1


def test_in_the_other_order_the_error_says_what_undid_resumable():
    @typechecked
    @resumable
    async def checked(number: int):
        return await pause(number)

    with pytest.raises(NotResumable, match=r"checked\(\).* undoes @resumable"):
        drive("copied", checked, 1)


@pytest.mark.parametrize(("old", "new"), [("+", "-"), ("20", "21"), ("<", ">"), ("abs", "int")])
def test_so_is_any_edit_by_an_import_hook(tmp_path, old, new):
    source = "from effectful import resumable\n@resumable\nasync def flow(n):\n    return abs(n + 20) < n\n"
    (path := tmp_path / "hooked.py").write_text(source)
    with pytest.warns(RuntimeWarning, match=r"A tool has changed the code of flow\(\)"):
        exec(compile(source.replace(old, new), str(path), "exec"), {"__name__": "hooked"})


@pytest.mark.long
@pytest.mark.parametrize("package", ["anyio", "asyncio"])
def test_untouched_code_is_never_taken_for_changed(package):
    def changed(definition):
        try:
            return changes(definition, definition.code)
        except NoSource:
            return False

    assert [each.qualname for each in definitions(package) if changed(each)] == []


def test_finalizers_that_parse_do_not_disturb_the_compiler(module_of):
    """On Python 3.11.5 to 3.11.7 they did, with "AST constructor recursion depth mismatch"."""

    def parse_too(phase, info):
        ast.parse("[[[1]]]")

    gc.callbacks.append(parse_too)
    try:
        module = module_of("@resumable\nasync def flow():\n" + "    x = [[1, 2], [3]]\n" * 300 + "    return x")
    finally:
        gc.callbacks.remove(parse_too)
    assert drive("native", module.flow) == [[1, 2], [3]]
    assert gc.isenabled()
