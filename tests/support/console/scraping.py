"""Reads a console's `/metrics` as Prometheus would."""

import urllib.request

from prometheus_client.parser import text_string_to_metric_families


def scrape(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{url}metrics", timeout=20) as answer:
        families = text_string_to_metric_families(answer.read().decode())
    return [sample for family in families for sample in family.samples]


def values(samples, name, **labels):
    return [each.value for each in samples if each.name == f"bayward_{name}" and labels.items() <= each.labels.items()]
