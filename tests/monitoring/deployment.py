"""What deploy/ holds."""

import json
from pathlib import Path

import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def alerts():
    """{name: expression}"""
    groups = read_yaml("prometheus/alerts.yml")["groups"]
    return {rule["alert"]: rule["expr"] for group in groups for rule in group["rules"]}


def dashboards():
    paths = sorted((DEPLOY / "grafana" / "dashboards").iterdir())
    return {path.name: json.loads(path.read_text()) for path in paths}
