"""Due times and labels in PostgreSQL. They go with their run by a foreign key, whichever release deletes it.

Whoever changes them holds the lock on the run's row, and adds to its version. A statement reads other tables as they
were when it began, even if it then finds a newer row of the run, so `TAKE` and `WAKE` have to allow for that.
"""

from . import _postgres_sql as sql
from ._common import BATCH

SCHEMA = sql.Schema(
    "index",
    "effectful_index_schema",
    1,
    """
    CREATE TABLE effectful_due (
        run text COLLATE "C" PRIMARY KEY REFERENCES effectful_runs ON DELETE CASCADE,
        queue text COLLATE "C" NOT NULL,
        at timestamptz NOT NULL
    );
    CREATE INDEX effectful_due_at ON effectful_due (queue, at);
    CREATE TABLE effectful_labels (
        label text COLLATE "C",
        run text COLLATE "C" REFERENCES effectful_runs ON DELETE CASCADE,
        PRIMARY KEY (label, run)
    );
    -- It has no order, so no plan can use it to walk through all runs in search of a rare label.
    CREATE INDEX effectful_labels_run ON effectful_labels USING hash (run);
    """,
)


def _indexing(first: int) -> str:
    """The parameters from `first` on are the queue or null, the seconds, and the labels or null."""
    queue, seconds, labels = f"${first}::text", f"${first + 1}", f"${first + 2}::text[]"
    return f""", scheduled AS (
    INSERT INTO effectful_due SELECT id, {queue}, statement_timestamp() + make_interval(secs => {seconds})
    FROM changed WHERE {queue} IS NOT NULL
    ON CONFLICT (run) DO UPDATE SET queue = excluded.queue, at = excluded.at
), unscheduled AS (
    DELETE FROM effectful_due WHERE run = $1 AND {queue} IS NULL AND EXISTS (SELECT FROM changed)
), labelled AS (
    INSERT INTO effectful_labels SELECT label, id FROM changed, unnest({labels}) AS label ON CONFLICT DO NOTHING
), unlabelled AS (
    DELETE FROM effectful_labels WHERE run = $1 AND label <> ALL ({labels})
        AND {labels} IS NOT NULL AND EXISTS (SELECT FROM changed)
)"""


INSERT = sql.writing(sql.NEW_RUN, _indexing(6))
UPDATE = sql.writing(sql.NEXT_VERSION, _indexing(10))

# $1 is the queue, $2 to $4 the claim as elsewhere, $5 the keys, $6 the limit, $7 the runs to skip, and $8 how many to
# look at, expired ones included. Those lose their due time, and a row of nulls says that there were some.
TAKE = f"""
WITH picked AS (
    SELECT id, at, expired, previous FROM (
        SELECT run, at, (SELECT version FROM effectful_runs WHERE id = run) AS seen FROM effectful_due
        WHERE queue = $1 AND at <= statement_timestamp() AND run <> ALL ($7::text[]) ORDER BY at OFFSET 0
    ) AS due, LATERAL (
        SELECT id, expires <= clock_timestamp() AS expired, claims -> $3::text ->> 0 AS previous FROM effectful_runs
        WHERE id = run AND version = seen AND {sql.UNCLAIMED} FOR NO KEY UPDATE SKIP LOCKED
    ) AS locked ORDER BY at LIMIT $8
), ended AS (
    DELETE FROM effectful_due WHERE run = ANY (ARRAY(SELECT id FROM picked WHERE expired)) RETURNING run
), claimed AS (
    UPDATE effectful_runs SET claims = {sql.HOLD}, expires = greatest(expires, {sql.THEN})
    WHERE id = ANY (ARRAY(SELECT id FROM picked WHERE NOT expired ORDER BY at LIMIT $6)) RETURNING id, version
)
SELECT at, id, version, coalesce(previous <> $4, false), ARRAY(
    SELECT (SELECT value FROM effectful_records WHERE run = claimed.id AND key = wanted)
    FROM unnest($5::text[]) WITH ORDINALITY AS keys (wanted, place) ORDER BY place
) FROM claimed JOIN picked USING (id)
UNION ALL SELECT NULL, NULL, NULL, NULL, NULL WHERE EXISTS (SELECT FROM ended) ORDER BY 1
"""

# $1 is the labels. The ids are from $2, and below $3.
_FIND = """
SELECT DISTINCT run FROM unnest($1::text[]) AS wanted, LATERAL (
    SELECT run FROM effectful_labels WHERE label = wanted AND run >= $2 AND run < $3 ORDER BY run DESC LIMIT {0}
) AS labelled ORDER BY run DESC LIMIT {0}
"""
FIND = _FIND.format("$4")

# One batch, into the queue $4. Runs are locked in order, so that two of these cannot deadlock. Locking a label shows
# whether it is still there. The result is how many were woken, the runs that had just been relabelled, and where
# to go on if there may be more.
WAKE = f"""
WITH found AS ({_FIND.format(BATCH)}), locked AS MATERIALIZED (
    SELECT id FROM effectful_runs WHERE id = ANY (ARRAY(SELECT run FROM found)) AND expires > clock_timestamp()
    ORDER BY id FOR NO KEY UPDATE
), checked AS MATERIALIZED (
    SELECT id, EXISTS (SELECT FROM effectful_labels WHERE run = id AND label = ANY ($1) FOR KEY SHARE) AS labelled
    FROM locked
), woken AS (
    UPDATE effectful_runs SET version = version + 1
    WHERE id = ANY (ARRAY(SELECT id FROM checked WHERE labelled)) RETURNING id
), scheduled AS (
    INSERT INTO effectful_due SELECT id, $4, statement_timestamp() FROM woken
    ON CONFLICT (run) DO UPDATE SET queue = excluded.queue, at = least(effectful_due.at, excluded.at)
)
SELECT (SELECT count(*) FROM woken), ARRAY(SELECT id FROM checked WHERE NOT labelled),
    (SELECT min(run) FROM found HAVING count(*) = {BATCH})
"""
