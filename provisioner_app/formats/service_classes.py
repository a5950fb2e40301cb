"""An operator's own service classes."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from pydantic import Field

from provisioner_app.core.errors import InputError
from provisioner_app.core.terms.service_class import PAPER_CLASSES, ServiceClass
from provisioner_app.formats.files.documents import document_in, within
from provisioner_app.formats.values.fields import Model, Money, Text, validate


class _Class(Model):
    name: Text
    min_share: Annotated[float, Field(gt=0, le=1, strict=True)]
    price_per_gbit: Money
    blocking_share: Annotated[float, Field(ge=0, le=1000, strict=True)] = 0.0
    hop_exponent: Annotated[float, Field(ge=0, le=4, strict=True)] = 0.5
    cancellation_share: Annotated[float, Field(ge=0, le=1, strict=True)] = 0.0
    protection_share: Annotated[float, Field(ge=0, le=1000, strict=True)] = 0.0


def load_service_classes(path: Path) -> Mapping[str, ServiceClass]:
    """The paper's classes, with those in a JSON or YAML file added or changed."""
    with document_in(path) as document:
        return service_classes_from(document)


def service_classes_from(document: object) -> Mapping[str, ServiceClass]:
    """As `load_service_classes`, from a mapping of names to terms.

    >>> service_classes_from({"elastic": {"price_per_gbit": 2}})["elastic"].blocking_share
    0.5
    """
    if not isinstance(document, dict):
        raise InputError("expected a mapping from each class's name to its fields")
    classes = dict(PAPER_CLASSES)
    for written, terms in document.items():
        with within(written):
            if not isinstance(terms, dict) or "name" in terms:
                raise InputError(
                    "expected fields such as min_share and price_per_gbit, and no name"
                )
            name = class_name(written)
            inherited = asdict(classes[name]) if name in classes else {}
            checked = validate(_Class, inherited | terms | {"name": name})
        classes[name] = ServiceClass(**checked.model_dump(exclude={"name"}))
    return classes


def class_name(written: str) -> str:
    """A class's name as it is looked up. Only the paper's classes ignore letter case."""
    return written.lower() if written.lower() in PAPER_CLASSES else written
