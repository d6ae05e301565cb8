"""Follow the advice in an error of the reader, from its text alone, as a user would."""

import argparse
import re
import shlex
from dataclasses import fields, replace

from jaxcast import InputError
from jaxcast.cli.reading import add_read_arguments, read_options
from jaxcast.reading.options import ReadOptions

# What a user might try for an option that a message names without a value. None leaves the option out.
GUESSES = {
    "time": ["none"],
    "id": ["none"],
    "frequency": ["D", "steps"],
    "timezone": ["Europe/Berlin", "America/New_York"],
    "date_order": ["dmy", "mdy"],
    "date_format": ["steps"],
    "duplicates": ["mean"],
    "decimal": [",", "."],
    "separator": [";", ",", "space"],
    "encoding": ["latin-1"],
    "sheet": [1],
}
# Here the first advice is to mend the file. No option need make a result of a file that is damaged.
DAMAGED = r"\. (Mend it, or give|Mend the cell, or give date_format|Put quotes|Remove the byte)"
NAMES = [option.name for option in fields(ReadOptions)]
PARSER = argparse.ArgumentParser(exit_on_error=False)
add_read_arguments(PARSER)
PARSER.add_argument("--target")


def spelled_out(message):
    """Each set of flags with values that the message gives, as keywords."""
    found = re.findall(r"\((--no-header|--[a-z-]+[ =](?:'[^']*'|[^()'])+)\)", message)
    return [read_options(PARSER.parse_args(shlex.split(flags))) for flags in found]


def guessed(message, options):
    """A value to try for each option that the message only names."""
    named = [name for name in NAMES if f"(--{name.replace('_', '-')})" in message]
    guesses = [{name: None} for name in named if getattr(options, name) is not None]
    return guesses + [{name: value} for name in named for value in GUESSES.get(name, [])]


def outcome(attempt, options):
    """None if the data is read, and otherwise the message."""
    try:
        attempt(options)
    except InputError as error:
        return str(error)
    return None


def spelled_remedies(message):
    """`spelled_out`, with any option that the same sentence says to leave out."""
    remedies = spelled_out(message)
    also = re.search(r"leave (\w+)= \(--[a-z-]+\) out and give", message)
    return [{**remedy, also[1]: None} for remedy in remedies] if also else remedies


def reaches_a_result(attempt, options, earlier):
    """Whether these options read the data, at once or with the flags that a second message spells out.

    No such flags may bring back one of the `earlier` messages.
    """
    message = outcome(attempt, options)
    if message is None:
        return True
    assert message not in earlier, f"the advice leads back to: {message}"
    if len(earlier) > 1:
        return False
    further = (replace(options, **remedy) for remedy in spelled_remedies(message))
    return any(reaches_a_result(attempt, each, [*earlier, message]) for each in further)


def check_advice(attempt, options, message):
    """No flags that a message spells out may lead back to it, and some option in it must lead to a result.

    `attempt` reads the same data with a `ReadOptions`.
    """
    spelled = [replace(options, **remedy) for remedy in spelled_remedies(message)]
    results = [reaches_a_result(attempt, each, [message]) for each in spelled]
    guesses = [replace(options, **remedy) for remedy in guessed(message, options)]
    if any(results) or not (spelled or guesses):
        return
    outcomes = (outcome(attempt, each) for each in spelled + guesses)
    if re.search(DAMAGED, message):
        assert any(second != message for second in outcomes), f"every option leads back to: {message}"
    else:
        assert any(second is None for second in outcomes), f"no option leads to a result: {message}"
