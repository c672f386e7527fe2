"""How far a result can be trusted. docs/evidence.md says what each word guarantees."""

EXACT, CHECKED, NUMERICAL = WORDS = ("exact", "checked", "numerical")
MEANINGS = {
    EXACT: "in rational arithmetic",
    CHECKED: "in floating point, with every error charged",
    NUMERICAL: "not a proof",
}

NUMERICAL_BOUND = (
    "The bound is numerical: it assumes that nothing better lies far from where the solver looked, and a search at "
    "other scales found nothing. Bound the variables to have it checked."
)
NUMERICAL_DATA = (
    "The result is numerical: it is that of the problem with its irrational coefficients rounded. To have it checked, "
    "bound the variables of those terms, and keep such coefficients out of equalities and strict inequalities."
)


def weakest(*words: str) -> str:
    """A chain of reasoning is as strong as its weakest link."""
    return max(words, key=WORDS.index, default=EXACT)


def is_proof(word: str) -> bool:
    return word != NUMERICAL


def caveat(word: str) -> str:
    """What is said of a heuristic bound. A numerical result does not speak of proof at all."""
    return "not proven" if is_proof(word) else "may pass the optimum"


def standing(word: str) -> str:
    """What is said of a bound."""
    return "valid" if is_proof(word) else NUMERICAL
