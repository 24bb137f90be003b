"""Choosing how to read a table, or raising a `Question` if only the user can tell."""

from collections.abc import Iterable

from drift_gym.advice.checks import records
from drift_gym.advice.checks.health import health
from drift_gym.advice.checks.mix import mix
from drift_gym.advice.checks.rivals import rivals
from drift_gym.advice.question import ask
from drift_gym.advice.reading import ROLES, Change, Finding, Log, Reading, read_log
from drift_gym.advice.recognition.columns import describe
from drift_gym.advice.recognition.readings import likeliest
from drift_gym.advice.standing import try_reading
from drift_gym.bench.plan.options import merged
from drift_gym.data import exports
from drift_gym.data.notes import collected, note
from drift_gym.data.reader.table import Table


def settle(table: Table, named: Change) -> tuple[Log, list[str]]:
    """The log, and warnings about it. `named` holds the fields that the user set."""
    with collected():
        columns = describe(table)
        reading, candidates = likeliest(table, columns, named)
    doubts: list[Finding] = []
    assumed: Change = {}

    def assume(findings: Iterable[Finding]) -> Reading:
        """Record each doubt and assume its likeliest choice, so that all are asked at once."""
        for doubt in findings:
            doubts.append(doubt)
            usable = (c for c in doubt.choices if try_reading(table, reading.changed(c)))
            assumed.update(merged(assumed, next(usable, doubt.choices[0])))
        return reading.changed(assumed)

    reading = assume(records.experiments(table, reading))
    reading = assume(records.times(table, reading, named))
    log = read_log(table, reading)
    reading = assume(records.values(log, named))
    if "time" in assumed:
        del candidates["time"]
    candidates |= records.blanks(log)
    candidates = {what: records.apart(table, reading, own) for what, own in candidates.items()}
    doubts += rivals(table, reading, candidates)
    used = {*reading[: len(ROLES)], *reading.where, str(reading.reward).partition("=")[0]}
    mixes = [] if reading.segment else list(mix(log, [c for c in columns if c.title not in used]))
    if "segment" not in named and "segments" not in reading.read:
        doubts += mixes
    if doubts:  # the question also offers the other candidates for the reward and the arm
        raise ask(table, reading, set(assumed), doubts, [*candidates.values()][:2])
    if len(log.arms.totals.names) < 2:
        raise table.error(
            f"it has only one arm, {log.arms.totals.names[0]}; give the other arms' files too, or "
            "name the column that tells the arms apart with --column arm=NAME"
        )
    picked = {role: getattr(reading, role) for role in ROLES if role not in named}
    exports.note_picked({role: title for role, title in picked.items() if title})
    clicks = [c.title for c in columns if c.kind == "click" and c.title != reading.count]
    if clicks and picked.get("count") and exports.kind(reading.reward)[0] in ("success", "amount"):
        note(f"if your budget buys a set number of {clicks[0]!r}, make that the count")
    if titles := exports.present(table, exports.PROBABILITIES):
        note(f"it has probabilities in {titles[0]!r}, so `drift-gym replay` can test agents on it")
    return log, [*health(log), *(finding.text for finding in mixes)]
