"""Arguments and options that several commands share."""

from collections.abc import Callable, Mapping
from functools import reduce, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

import lmadapt_torch
from lmadapt_torch.cli.path_types import CONFIG, LOG_FOLDER, MODEL, OUTPUT, PATH
from lmadapt_torch.limits import CorpusFormat

if TYPE_CHECKING:
    from lmadapt_torch import Model

Command = Callable[..., Any]

model_argument = click.argument("model", type=MODEL)
corpus_argument = click.argument("corpus", type=PATH, nargs=-1, required=True)
device_option = click.option(
    "--device", help="Such as cpu or cuda:1.  [default: CUDA if available]"
)
memory_option = click.option(
    "--memory", metavar="SIZE", help="A limit on each process's working memory, such as 8G."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON alone.")
protocol_option = click.option(
    "--protocol",
    type=click.Choice(["static", "causal", "given", "self", "labels"]),
    help="What adaptation may know.  [default: causal, or static with no adapters]",
)
tokenizer_option = click.option(
    "--tokenizer",
    type=click.Choice(["whitespace", "words", "chars", "sentencepiece"]),
    help=(
        "Raw prose needs words; whitespace is for text that is already split.  [default: "
        "whitespace]"
    ),
)


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


def corpora_option(flag: str, help: str, metavar: str = "CORPUS") -> Callable[[Command], Command]:
    """It can be given again, and its value is None or some paths."""
    return click.option(
        flag,
        type=PATH,
        multiple=True,
        callback=lambda context, option, paths: paths or None,
        metavar=metavar,
        help=help,
    )


def _with_marked_notes(command: Command) -> Command:
    """The files of --term-list and --prose reach a command as more of `adapt_to`."""

    @wraps(command)
    def with_all_notes(*arguments: Any, **values: Any) -> Any:
        notes = [
            *(values["adapt_to"] or ()),
            *(lmadapt_torch.TermList(path) for path in values.pop("term_list") or ()),
            *(lmadapt_torch.Prose(path) for path in values.pop("prose") or ()),
        ]
        return command(*arguments, **values | {"adapt_to": tuple(notes) or None})

    return with_all_notes


# --raw-notes reaches a command as one of `**reading`.
adapt_to_option = together(
    corpora_option(
        "--adapt-to",
        "Notes: text, a glossary in CSV or .xlsx, Markdown, HTML, .docx, .pptx, PDF, or a "
        "folder. Give it again for more.",
        metavar="NOTES",
    ),
    corpora_option("--term-list", "Notes in which each line is a term.", metavar="NOTES"),
    corpora_option(
        "--prose", "Notes that are no list, however short their lines.", metavar="NOTES"
    ),
    click.option(
        "--notes-strength", default=1.0, show_default=True, help="Raise or lower the notes' weight."
    ),
    click.option(
        "--raw-notes", is_flag=True, help="Do not bring the notes to the model's spelling."
    ),
    _with_marked_notes,
)

suggestion_options = together(
    click.option(
        "--save-changes",
        type=OUTPUT,
        metavar="FILE.tsv",
        help="Write a table of changes and suggestions, to choose from.",
    ),
    click.option(
        "--apply-all",
        is_flag=True,
        help="Apply the suggestions too, even those that may alter the meaning.",
    ),
)

archive_options = together(
    corpora_option(
        "--archive",
        "A folder of your documents, or any corpus. Those most like a first pass serve as notes. "
        "Give it again for more.",
    ),
    click.option(
        "--archive-preset",
        type=CONFIG,
        metavar="NAME|FILE",
        help="Whose ranker searches it, such as retrieval-dynamic.  [default: the model's]",
    ),
)


encoding_option = click.option(
    "--encoding", help="Of the files that are not UTF-8, such as cp1252 or gbk."
)
# These reach a command as `**reading`.
reading_options = together(
    encoding_option,
    click.option("--text-field", help="The key or column of the text.  [default: text]"),
    click.option(
        "--corpus-format",
        type=click.Choice(get_args(CorpusFormat)),
        help="Of the text files.  [default: told from each file]",
    ),
    click.option(
        "--document-per",
        type=click.Choice(["file", "line"]),
        help="What makes one document.  [default: by the format]",
    ),
)
log_dir_option = click.option("--log-dir", type=LOG_FOLDER, help="Write TensorBoard's events here.")


def _a_file(context: click.Context, option: click.Parameter, value: Path | None) -> Path | None:
    if value == Path("-"):
        raise click.BadParameter("standard output is for the result, so name a file.")
    return value


def page_option(help: str) -> Callable[[Command], Command]:
    return click.option("--report", type=OUTPUT, callback=_a_file, metavar="FILE.html", help=help)


report_option = page_option("Write a page that shows the result word by word.")


arpa_output_option = click.option(
    "-o", "--output", type=OUTPUT, required=True, help="The ARPA file; may end in .gz, .bz2 or .xz."
)
prune_option = click.option(
    "--prune", type=float, metavar="THRESHOLD", help="Prune by relative entropy; try 1e-7."
)
size_option = click.option("--max-ngrams", type=int, help="Prune to this many n-grams in all.")


class CommandWithSections(click.Command):
    """A command whose `--help` has its options under headings."""

    def __init__(self, *arguments: Any, sections: Mapping[str, str], **options: Any) -> None:
        """`sections` has the long flags under each heading, between spaces."""
        super().__init__(*arguments, **options)
        self._sections = {heading: names.split() for heading, names in sections.items()}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = (each for each in self.get_params(ctx) if isinstance(each, click.Option))
        records = {max(each.opts, key=len): each.get_help_record(ctx) for each in options}
        sections = {
            heading: [records.pop(name, None) for name in names]
            for heading, names in self._sections.items()
        }
        for heading, listed in (sections | {"Other options": list(records.values())}).items():
            if rows := list(filter(None, listed)):
                with formatter.section(heading):
                    formatter.write_dl(rows)


def load_model(path: Path, options: dict[str, Any]) -> "Model":
    """Loads a command's MODEL, and takes --device and --memory out of its options."""
    return lmadapt_torch.load(
        path,
        device=options.pop("device"),
        memory=options.pop("memory", None),
        encoding=options.get("encoding"),
    )
