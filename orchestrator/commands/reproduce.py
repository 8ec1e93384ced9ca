"""`gossipopt reproduce`."""

from typing import Annotated

from typer import Option

from orchestrator.commands.arguments import Overwrite, split_list
from orchestrator.commands.compare import Jobs, StudyFolder
from orchestrator.terminal import print_table, progress_bar, say


def reproduce(
    quick: Annotated[
        bool, Option("--quick", help="A trial of a few seconds, too short for its exponents to count.")
    ] = False,
    also: Annotated[
        str, Option(metavar="NAME,...", help="Measure these algorithms beside the paper's.")
    ] = "",
    jobs: Jobs = None,
    out: StudyFolder = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure how regret grows with rounds, learners and the spectral gap, between the paper's bounds."""
    from orchestrator.studies import Reproduction, reproduction_page, save_study
    from orchestrator.studies.folders import claimed
    from orchestrator.studies.workers import usable_cores

    reproduction = Reproduction(quick, split_list(also))
    with claimed(out, "reproduce", overwrite) as folder:
        with progress_bar("runs", len(reproduction.points)) as show:
            study = reproduction.run(jobs or usable_cores(), show)
        page = save_study(study, folder)
    for table in reproduction_page.tables(study):
        say(table.title)
        print_table(table.header, table.rows)
        say()
    say(reproduction_page.verdict(study))
    say(f"Report: {page}")
