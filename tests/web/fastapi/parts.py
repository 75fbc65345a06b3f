"""Dependencies that the tests share. They note what happens to them in `seen`."""

import itertools
from typing import Annotated

from fastapi import Depends, Header, HTTPException, Request
from fastapi.responses import PlainTextResponse
from pydantic import BaseModel

from effectful import resumable
from effectful.web import ask

seen = []
_numbers = itertools.count()


class Name(BaseModel):
    name: str


class Session:
    def __init__(self):
        self.number, self.open = next(_numbers), True

    def __reduce__(self):
        raise TypeError("a session cannot be stored")


async def session():
    made = Session()
    seen.append("enter")
    try:
        yield made
    except Exception as error:
        seen.append(f"rollback {type(error).__name__}")
        raise
    else:
        seen.append("exit")
    finally:
        made.open = False


async def member(request: Request, x_user: Annotated[str | None, Header()] = None):
    if x_user is None:
        raise HTTPException(401)
    request.state.user = x_user
    return x_user


def is_admin(x_role: Annotated[str, Header()] = ""):
    return x_role == "admin"


Db = Annotated[Session, Depends(session)]
Member = Annotated[str, Depends(member)]


@resumable
async def greet():
    return PlainTextResponse(f"Hello {(await ask(Name)).name}")
