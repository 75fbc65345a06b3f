"""Plain Python is the oracle. Set EFFECTFUL_PROGRAMS to run more programs than the usual few."""

import os
import sys

import pytest
from hypothesis import HealthCheck, Phase, assume, given, note, settings
from hypothesis import strategies as st

from tests.compiler.random_generators import GeneratorProgram
from tests.compiler.random_programs import HEADER, Program, differences

pytestmark = pytest.mark.filterwarnings("ignore:'.*' in a 'finally' block:SyntaxWarning")


@pytest.mark.long
@pytest.mark.parametrize(("kind", "longest"), [(Program, 1200), (GeneratorProgram, 2200)])
@settings(
    max_examples=int(os.environ.get("EFFECTFUL_PROGRAMS", 60)),
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # a smaller seed is not a smaller program
    suppress_health_check=list(HealthCheck),
)
@given(st.integers(0, 2**32))
def test_every_way_of_running_a_program_does_what_python_does(tmp_path, kind, longest, seed):
    program = kind(seed)
    assume(len(program.source) < longest and program.is_valid())
    note(program.source)
    assert differences(program.source, tmp_path, rehearse=not program.closures) == {}


CASES = {
    "a_generator_that_is_used_up_beside_an_await_shares_nothing": """
    a += (a := F(list(a for _ in await P(b))))
    a = F(await P(a), *(a for _ in b), k=await P(a))
    a = await P(a + await P(a))
    """,
    "annotations_may_await": """
    @decorate(await P(a))
    def h(p: await P(b), /, q: F(1) = await P(a), *r: await P(a), s: F(2) = F(3)) -> await P(b): pass
    log(h.__annotations__)
    """,
    "a_return_that_is_called_off_does_not_replace_a_pending_one": """
    try:
        try:
            return a
        finally:
            try:
                try:
                    return b
                finally:
                    raise A(1)
            except A:
                await P(0)
    finally:
        await P(1)
    """,
    "comprehension_variables_may_be_spelled_like_generated_ones": """
    return [F(await P(1), account, form, within) for account in a for form in b for within in a]
    """,
    "a_class_body_reads_the_earlier_value_of_its_own_name": """
    await P(0)
    class a:
        log([a for _ in b])
    """,
    "a_group_that_nested_except_star_clauses_pass_on_stays_whole": """
    try:
        raise ExceptionGroup("g", [A(1), B(code=2)])
    except* B:
        try:
            raise
        except* A:
            await P(0)
    """,
    "a_new_group_is_not_taken_for_the_stored_one": """
    try:
        raise ExceptionGroup("g", [A(1)]) from None
    except* A:
        try:
            raise ExceptionGroup("h", [B(code=2)]) from None
        except* B:
            await P(0)
            raise
    """,
    "an_except_star_clause_that_matches_nothing": """
    try:
        raise ExceptionGroup("g", [A(1)])
    except* B:
        pass
    except* Exception:
        await P(0)
    """,
    "handling_an_exception_again_leaves_it_the_context_of_a_later_one": """
    @resumable
    async def inner(first):
        try:
            raise first
        except A:
            second.__context__ = first
            await P(0)
    try:
        raise (second := B(code=2))
    except B:
        await inner(A(1))
        log(second)
    """,
    "a_bare_annotation_evaluates_its_target": """
    await P(0)
    a.x: int
    """,
}


@pytest.mark.parametrize("name", CASES)
def test_a_rare_combination(tmp_path, name):
    if name == "annotations_may_await" and sys.version_info >= (3, 14):
        pytest.skip("Python 3.14 forbids it")
    assert (
        differences(
            f"{HEADER}@resumable\nasync def main(a, b):{CASES[name]}", tmp_path, rehearse="class" not in CASES[name]
        )
        == {}
    )
