"""What a series is of, in the words and the numbers that sentences about it use."""

from dataclasses import dataclass

from pendula.data.values import about, three_digits


@dataclass(frozen=True)
class Subject:
    """The series' `name`, the title of its `disease` if one was named, and its kind of `counts`."""

    name: str = "cases"
    disease: str | None = None
    counts: str = "new"

    @property
    def noun(self) -> str:
        unnamed = {"percent": "percentages", "level": "values"}.get(self.counts, "cases")
        return unnamed if self.name == "cases" else self.name.replace("_", " ")

    @property
    def in_full(self) -> str:
        """With the disease, as in 'influenza admissions'."""
        is_named = self.disease is None or self.disease.casefold() in self.noun.casefold()
        return self.noun if is_named else f"{self.disease} {self.noun}"

    @property
    def heading(self) -> str:
        """`in_full`, to open a sentence or a title."""
        return capitalised(self.in_full)

    @property
    def is_of_people(self) -> bool:
        return self.counts not in ("percent", "level")

    def axis_title(self, period: str = "week") -> str:
        kind = "" if self.name == "cases" else {"percent": ", percent,", "level": ", mean level"}.get(self.counts, "")
        return f"{capitalised(self.noun)}{kind} in the {'month' if period == 'month' else 'week up to the date'}"

    def exactly(self, value: float) -> str:
        """A value that was reported."""
        return f"{value:,.0f}" if self.is_of_people else self.roughly(value)

    def roughly(self, value: float, reported: float = 0) -> str:
        """An estimate, which is not rounded to below what is `reported` of it."""
        if self.is_of_people:
            return self.exactly(value) if three_digits(value) < reported <= value else about(value)
        return f"{three_digits(value):,.12g}{'%' if self.counts == 'percent' else ''}"

    def amount(self, number: str) -> str:
        """As in '120 admissions', or '3.5% for emergency visits'."""
        if self.is_of_people:
            return f"{number} {self.noun}"
        return f"a value of {number}" if self.name == "cases" else f"{number} for {self.noun}"


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves COVID-19 and RSV as they are."""
    return text[:1].upper() + text[1:]
