"""`python -m frdw.dashboard`: save a W&B dashboard for frdw's runs."""

import argparse
import os
from collections.abc import Sequence

from frdw.errors import plain_errors


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m frdw.dashboard",
        description="Add a saved view to a W&B project, laid out for what frdw.train and "
        "frdw.report log. It needs `wandb login` and the dashboard extra.",
    )
    parser.add_argument(
        "studies",
        metavar="DATASET_SPLIT",
        nargs="*",
        help="also show the report's table and plots of these, such as mi3_within mi3_loso",
    )
    parser.add_argument("--project", default="frdw", help="default: %(default)s")
    parser.add_argument("--entity", help="a user or team (default: the login's own)")
    parser.add_argument("--name", default="frdw", help="of the view (default: %(default)s)")
    arguments = parser.parse_args(argv)
    with plain_errors():
        from frdw.reporting.rendering.workspace import make_workspace, save_workspace

        entity = arguments.entity or os.environ.get("WANDB_ENTITY", "")
        workspace = make_workspace(entity, arguments.project, arguments.name, arguments.studies)
        print(f"Dashboard: {save_workspace(workspace)}")


if __name__ == "__main__":
    main()
