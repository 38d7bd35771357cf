"""A result as JUnit XML: a `failure` is a camera outside a limit, an `error` a measurement to repeat."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ...analysis import Result
from ...analysis.runs.limits import LimitCheck
from ...analysis.runs.summary import RunResult
from ...core.findings import Finding
from .provenance import Provenance

_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _case(suite: Element, group: str, name: str, tag: str | None = None, message: str = "") -> Element:
    case = SubElement(suite, "testcase", classname=f"noisebench.{group}", name=name)
    if tag is not None:
        SubElement(case, tag, message=message).text = message
    return case


def _limit_case(suite: Element, check: LimitCheck, sound: bool) -> None:
    where = ", ".join(filter(None, (check.result, check.channel)))
    name = f"{check.limit.quantity}{f' ({where})' if where else ''} {check.limit.bounds}"
    value = "not measured" if check.measured is None else str(check.measured)
    tag = None if check.passed else "failure" if sound and check.measured else "error"
    case = _case(
        suite, "limits", name, tag, f"{check.limit.quantity} is {value}; it must be {check.limit.bounds}."
    )
    SubElement(case, "system-out").text = value


def _check_cases(suite: Element, result: Result) -> None:
    found: dict[str, list[Finding]] = {check.code: [] for check in result.checks}
    for finding in result.findings:
        found.setdefault(finding.code, []).append(finding)
    reasons = {check.code: check.reason or "" for check in result.checks if check.state == "skipped"}
    for code in sorted(found.keys() - {"limit"}):
        errors = " ".join(finding.message for finding in found[code] if finding.severity == "error")
        tag = "error" if errors else "skipped" if code in reasons else None
        case = _case(suite, "checks", code, tag, errors or reasons.get(code, ""))
        if found[code]:
            SubElement(case, "system-out").text = "\n".join(f"{f.severity}: {f.message}" for f in found[code])


def as_junit(result: Result, provenance: Provenance) -> str:
    run = result if isinstance(result, RunResult) else None
    outcome = run.outcome if run else "retest" if result.verdict == "invalid" else "pass"
    root = Element("testsuites", name="noisebench")
    suite = SubElement(root, "testsuite", name=provenance.serial or provenance.id or result.method)
    properties = SubElement(suite, "properties")
    for name, value in (provenance.pairs() | {"outcome": outcome, "verdict": result.verdict}).items():
        SubElement(properties, "property", name=name, value=value)
    unfinished = "error" if run and not run.complete else None
    _case(suite, "run", "complete", unfinished, "Not every step was recorded and analysed.")
    unsound = unfinished or any(f.severity == "error" and f.code != "limit" for f in result.findings)
    for check in run.limits if run else ():
        _limit_case(suite, check, not unsound)
    _check_cases(suite, result)
    counted = {"tests": "testcase", "failures": "*/failure", "errors": "*/error", "skipped": "*/skipped"}
    for key, path in counted.items():
        root.attrib[key] = suite.attrib[key] = str(len(suite.findall(path)))
    indent(root)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n' + _NOT_XML.sub("\ufffd", tostring(root, "unicode")) + "\n"
    )
