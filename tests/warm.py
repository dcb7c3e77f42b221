"""A stand-in for ``python -m`` that starts with the large libraries already imported.

Most of a small job's time goes to importing pandas, SciPy, Matplotlib and Snakemake. A server
imports them once and forks for each command, which then has its own process, arguments, folder,
environment, limits and streams, and imports gpred afresh. The server that forks a run's small
jobs comes the same way.

Signals do not reach such a process. Tests of those, and of what is imported, use the real
interpreter, and one of them holds a whole run of its own to the tables that are made this way.
"""

import marshal
import os
import resource
import socket
import sys

LIBRARIES = """numpy pandas scipy.linalg scipy.optimize scipy.sparse.linalg scipy.sparse.csgraph
    scipy.special scipy.stats formulaic matplotlib.figure matplotlib.backends.backend_svg
    matplotlib.backends.backend_agg jinja2 pydantic.main pydantic.fields typer yaml jsonschema
    snakemake.cli snakemake.api snakemake.workflow snakemake.executors.local pulp
    snakemake.report smart_open requests yte docutils.core docutils.parsers.rst
    numba rich.console rich.live rich.table PIL.Image PIL.PngImagePlugin"""
LIMITS = (resource.RLIMIT_AS, resource.RLIMIT_FSIZE)


def ask(folder, arguments):
    """Have the server run a command on this process's streams, and return its status."""
    limits = {kind: resource.getrlimit(kind) for kind in LIMITS}
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(f"{folder}/socket")
        socket.send_fds(server, [b"."], [0, 1, 2])
        server.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ), limits)))
        server.shutdown(socket.SHUT_WR)
        return int(server.recv(16))


def serve(folder):
    """Serve until the standard input closes. Only a fork returns, with the request to run."""
    import gc
    import select
    import signal
    from contextlib import suppress

    os.setsid()
    gc.disable()
    for name in LIBRARIES.split():
        with suppress(ImportError):  # Another version of a library may lack a submodule.
            __import__(name)
    gc.freeze()
    gc.enable()
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/socket")
        listener.listen()
        print("ready", flush=True)
        while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
            with listener.accept()[0] as client:
                if os.fork():
                    continue
                if command := os.fork():
                    status = os.waitstatus_to_exitcode(os.waitpid(command, 0)[1])
                    with suppress(BrokenPipeError):  # A run ends by killing its own server.
                        client.sendall(b"%d" % status)
                    os._exit(0)
                for at, stream in enumerate(socket.recv_fds(client, 1, 3)[1]):
                    os.dup2(stream, at)
                    os.close(stream)
                with client.makefile("rb") as request:
                    return marshal.loads(request.read())
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    # Its own group, with any command that is still running.
    sys.exit(os.killpg(os.getpid(), signal.SIGKILL))


def become(folder, arguments, directory, environment, limits):
    """Do what the interpreter does at its start, run the module, and return its status."""
    import runpy
    import site

    _, module, *rest = arguments
    for kind, limit in limits.items():
        resource.setrlimit(kind, limit)
    os.chdir(directory)
    os.environ.clear()
    os.environ.update(environment)
    sys.executable, sys.argv = f"{folder}/python", [module, *rest]
    sys.path[:0] = [directory, *filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))]
    sys.modules.pop("sitecustomize", None)
    site.execsitecustomize()
    try:
        runpy.run_module(module, run_name="__main__", alter_sys=True)
    except SystemExit as stop:
        if not isinstance(stop.code, int | None):
            print(stop.code, file=sys.stderr)
            return 1
        return stop.code or 0
    return 0


def leave(status):
    """End with no teardown of the libraries, which would copy the pages shared with the server."""
    import atexit

    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


if __name__ == "__main__":
    folder, *arguments = sys.argv[1:]
    if arguments:
        sys.exit(ask(folder, arguments))
    leave(become(folder, *serve(folder)))
