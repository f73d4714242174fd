"""Renders templates that extend the page shell, `templates/page.html`."""

from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from cage_agents.reporting.axis import number
from cage_agents.reporting.rate import Rate, percent


def render(template: str, package: str = "cage_agents.reporting", /, **context: Any) -> str:
    """Render a file from the `templates` folder of `package`. Every value is escaped, unless it is Markup."""
    return _environment(package).get_template(template).render(**context)


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("cage_agents.reporting")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent)
    environment.tests["rate"] = lambda value: isinstance(value, Rate)
    return environment
