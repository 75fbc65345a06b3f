"""What Python 3.14 and 3.15 have added or changed."""

import ast
import sys
import warnings

import pytest

from effectful._compiler.identity import text
from tests.compiler.random_programs import HEADER, differences
from tests.support.driving import drive


def since(minor):
    return pytest.mark.skipif(sys.version_info < (3, minor), reason=f"it came with Python 3.{minor}")


@since(14)
def test_annotations_may_name_what_only_a_type_checker_imports(mode, module_of):
    import annotationlib

    module = module_of("""
        import functools

        def passing(function):
            @functools.wraps(function)
            async def wrapper(*args):
                return await function(*args)
            return wrapper

        @resumable
        @passing
        async def flow(x: Missing, y: int = 1) -> Missing:
            @resumable
            async def inner(z: Missing = await pause(x)) -> Missing:
                return await pause(z)
            return await inner() + y
    """)
    assert drive(mode, module.flow, 2) == 3
    written = annotationlib.get_annotations(module.flow, format=annotationlib.Format.STRING)
    assert written == {"x": "Missing", "y": "int", "return": "Missing"}
    module.Missing = str
    assert module.flow.__annotations__ == {"x": str, "y": int, "return": str}


TEMPLATE = """
    made = t"x{F(a)!r:>{F(1)}} {await P(b)=} {a:{await P(a)}.{(a := F(2))}} {F(await P(a))!s}y{F(3)}"
    await P(0)
    return made.strings, [(i.value, i.expression, i.conversion, i.format_spec) for i in made.interpolations]
"""
EXCEPT = """
    try:
        raise error(await P(a))
    except await P(A), B, ExceptionGroup:
        await P(b)
"""
UNPACKING = """
    log([*await P(i) for i in a], {*F(i, await P(b)) async for i in a}, {**F(await P(i)) for i in b if await P(i)})
    log({**F(i, b) for i in await P(a)}, list(*F(i, b) for i in await P(a)))
    log([*[lambda: i] for i in a if await P(1)][0](), [*a for a in b if await P(a)], a)
"""


@pytest.mark.parametrize(
    "body",
    [
        pytest.param(TEMPLATE, marks=since(14), id="t-strings"),
        pytest.param(EXCEPT, marks=since(14), id="except without brackets"),
        pytest.param(UNPACKING, marks=since(15), id="unpacking in comprehensions"),
    ],
)
def test_it_does_what_python_does(tmp_path, body):
    assert differences(f"{HEADER}@resumable\nasync def main(a, b):{body}", tmp_path, rehearse=True) == {}


def test_an_import_has_the_same_identity_on_every_python():
    assert text(ast.parse("import a").body) == "Import(names=alias(name='a'))"


def test_pythons_own_warnings_do_not_come_again_when_a_visitor_resumes(mode, module_of):
    with warnings.catch_warnings(action="ignore"):
        module = module_of(r"""
            @resumable
            async def flow():
                try:
                    x = await pause("\d")
                finally:
                    return x is not 1
        """)
    assert drive(mode, module.flow) is True
