"""The `effectful-demo` command."""

import argparse

import uvicorn


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="effectful-demo",
        description="Serve the demo site. It keeps effectful.sqlite3 and demo.sqlite3 in the current folder.",
    )
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    parser.add_argument("--port", type=int, default=8000, help="the port to listen on (default: %(default)s)")
    options = parser.parse_args()
    if not 0 <= options.port <= 65535:
        parser.error(f"--port must be between 0 and 65535, not {options.port}")
    uvicorn.run("webapp_demo.app:app", host=options.host, port=options.port, access_log=False)


if __name__ == "__main__":
    main()
