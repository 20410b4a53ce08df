"""The web page for an analysis that was begun in Python, as one on a structure of your own is."""

import contextlib

from structtest.core.result import Result
from structtest.engines.analysis import Analysis
from structtest.explore.session import Session
from structtest.io.writing import table_bytes


def serve(analysis: Analysis, *, port: int = 0) -> None:
    """Print the address of a web page that steers an analysis, and serve it until Ctrl-C.

    The moves are made on `analysis` itself, and go to its journal if it has one. This needs the
    `explore` extra, and a script or a terminal: a notebook's own event loop is in the way.

    Parameters
    ----------
    analysis : Analysis
        The page draws its structure's `geometry`.
    port : int
        The port on this machine. By default any free one is taken.

    See Also
    --------
    Analysis : The same moves, from Python.

    Examples
    --------
    >>> analysis = st.Analysis([0.001, 0.002, 0.7], st.Order(3))
    >>> st.serve(analysis)  # doctest: +SKIP
    http://127.0.0.1:...
    >>> analysis.run().done  # whatever was left undone on the page
    True
    """
    try:
        from structtest.explore import server
    except ImportError:
        raise ValueError("serve needs structtest's 'explore' extra") from None

    session = Session(analysis, analysis.view.structure, title="An analysis from Python")
    documents = {"result.csv": _table_file, "report.html": _report_file}
    with contextlib.suppress(KeyboardInterrupt):
        server.serve(server.listen(port), session, documents, _announce)


def _announce(address: str) -> None:
    """Print the page's address at once, since the server then blocks."""
    print(address, flush=True)


def _table_file(result: Result) -> bytes:
    """Return the table of verdicts as CSV."""
    return table_bytes(result.table(ranked=True))


def _report_file(result: Result) -> bytes:
    """Return the report as HTML."""
    return result.to_html().encode()
