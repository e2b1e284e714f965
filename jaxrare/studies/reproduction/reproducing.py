"""`reproduce`: regenerates the results of the five papers, and judges each against the exact value."""

import os
import time
from collections.abc import Callable
from pathlib import Path

from jaxrare.errors import InputError, unknown_name
from jaxrare.estimation import checked_count
from jaxrare.saving import check_folder, write_text, writing
from jaxrare.studies.reproduction import cancela, jun, kioussis, kuznetsov, obal
from jaxrare.studies.reproduction.readings import Bench
from jaxrare.studies.reproduction.report import CSV_FILE, PAGE_FILE, Reproduction
from jaxrare.studies.reproduction.rows import Paper
from jaxrare.tables import as_csv

PAPERS = (cancela.PAPER, obal.PAPER, kioussis.PAPER, jun.PAPER, kuznetsov.PAPER)


def reproduce(
    paper: str | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    quick: bool = False,
    seed: int = 1,
    threads: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Reproduction:
    """Regenerate the tables and figures of one paper, named by an author, or of all five.

    The folder `out` gets index.html and reproduction.csv. `quick` takes fewer paths, and only part of each
    paper. `progress` is given a line before each paper. The result's `agrees` is false if any of our figures
    disagrees with an exact value, and its `rows()` are those of the CSV.
    """
    papers, seed = _papers_named(paper), checked_count("seed", seed, least=0)
    threads = None if threads is None else checked_count("threads", threads)
    if out is not None:
        with writing(out):
            Path(out).mkdir(parents=True, exist_ok=True)
        for name in (PAGE_FILE, CSV_FILE):
            check_folder(Path(out, name))
    began, sections = time.perf_counter(), []
    for number, each in enumerate(papers, 1):
        if progress:
            progress(f"[{number}/{len(papers)}] {each.name}")
        # A paper has the same figures whether it is run alone or with the others.
        sections.append((each, each.tables(Bench([seed, PAPERS.index(each)], threads, quick))))
    folder = None if out is None else Path(out)
    reproduction = Reproduction(sections, seed, quick, time.perf_counter() - began, folder)
    if folder is not None:
        write_text(folder / CSV_FILE, as_csv(reproduction.rows()))
        write_text(folder / PAGE_FILE, reproduction.page())
    return reproduction


def _papers_named(name: str | None) -> tuple[Paper, ...]:
    if name is None or name == "all":
        return PAPERS
    words = set(str(name).lower().split("-"))
    found = tuple(each for each in PAPERS if words <= set(each.name.split("-")))
    if len(found) != 1:
        raise InputError(unknown_name("paper", name, [each.name.partition("-")[0] for each in PAPERS]))
    return found
