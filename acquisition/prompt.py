"""Asking a person to do something. The terminal and the service each supply an `Ask`."""

from collections.abc import Callable
from typing import Self

from ..core.errors import InputError


class NoAnswerError(InputError):
    """A person had to be asked, and nobody answered."""


class Prompt(str):
    """What the person is to do, as text. `str(prompt)` is the plain text, which can be stored or sent.

    `needs_text` says whether the answer matters, as for a thermometer's reading. If not, any answer
    means "done", and an `Ask` that waits should also call `seen_done` again and again: it looks at the
    camera for a moment, and returns True once the frames show that the lamps are as asked.

    >>> prompt = Prompt("Switch the lamp on.")
    >>> prompt.needs_text, prompt.seen_done()
    (False, False)
    """

    needs_text: bool
    seen_done: Callable[[], bool]

    def __new__(
        cls, text: str, *, needs_text: bool = False, seen_done: Callable[[], bool] = lambda: False
    ) -> Self:
        prompt = super().__new__(cls, text)
        prompt.needs_text, prompt.seen_done = needs_text, seen_done
        return prompt


Ask = Callable[[Prompt], str]
"""Shows a prompt and returns the answer. It is called on the run's thread, and may raise to end the run."""
